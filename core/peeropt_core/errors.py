"""The errors that users are meant to see: a sentence or two with the cause and the remedy."""

import difflib
from collections.abc import Iterable


class PeeroptError(Exception):
    """Something expected went wrong. The command line prints it without a traceback."""


class InputError(PeeroptError, ValueError):
    """A job, a file or a flag is wrong. Exit status 2.

    The message may quote data, so it stays at its site. `redacted` is the reason without any cell
    or path, which an agent may send, or None if there is no such text.
    """

    def __init__(self, message: object = "", redacted: str | None = None) -> None:
        super().__init__(message)
        self.redacted = redacted


class Declined(InputError):
    """A site will not do a job. The message is sent to the coordinator, so it quotes no data."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason, reason)


class RunError(PeeroptError):
    """A run could not be finished. Exit status 1."""


class Diverged(PeeroptError):
    """An agent was about to send a value that is not finite."""


def unknown(what: str, name: str, known: Iterable[str]) -> InputError:
    """The error for a misspelt name, with the nearest known one or else all of them."""
    choices = list(known)
    if nearest := difflib.get_close_matches(name, choices, n=1):
        return InputError(f"Unknown {what} {name!r}. Did you mean {nearest[0]!r}?")
    advice = f"Choose from {', '.join(choices)}." if choices else "Remove it."
    return InputError(f"Unknown {what} {name!r}. {advice}")
