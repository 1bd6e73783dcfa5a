"""Refusals of a whole file, each with the form that a site may send to the coordinator."""

from peeropt_core.errors import InputError


def file_error(source: str, problem: str, local: str = "") -> InputError:
    """`problem` continues a sentence about the file, and is sent, so it must quote no cell.

    The file's name and the `local` ending stay at the site.
    """
    return InputError(f"{source} {problem} {local}".rstrip(), f"The data {problem}")


def no_rows(source: str) -> InputError:
    return file_error(source, "has no rows.", "Check that it is the right file.")


def damaged(source: str, problem: str, cause: object) -> InputError:
    """A library's `cause` may quote the file, so it is not sent."""
    return InputError(f"{source} {problem} ({cause}). Copy it again.", f"The data {problem}.")


def missing_extra(source: str, what: str) -> InputError:
    return file_error(
        source, f"is {what}, whose reader is not installed: pip install 'peeropt[formats]'."
    )
