"""The random token in a state folder, which tells a returning agent from a namesake."""

from peeropt_agent.config import Environment
from peeropt_core.atomic_files import store
from peeropt_core.errors import InputError

_TOKEN = "token"


def own_token(env: Environment) -> str:
    folder = env.folder
    try:
        if _TOKEN not in folder.names():
            store(folder, _TOKEN, env.new_token().encode())
        return folder.read(_TOKEN).decode(errors="replace")
    except OSError as error:
        raise InputError(
            f"Cannot use the state folder {folder}: {error.strerror}.",
            f"it cannot use its state folder ({error.strerror})",
        ) from None
