"""Every stored format has a version. A release reads its own and those before it."""

from typing import TypeVar

import msgspec

from peeropt_core.errors import InputError

V = TypeVar("V")


class _Version(msgspec.Struct):
    format: int


def check_format(found: object, newest: int, where: str) -> None:
    if type(found) is not int or found < 1:
        raise InputError(f"{where} has format {found!r}, which no peeropt has ever written.")
    if found > newest:
        raise InputError(
            f"{where} has format {found}, but this peeropt reads up to {newest}. Upgrade peeropt."
        )


def decode_versioned(text: bytes, kind: type[V], newest: int, where: str) -> V:
    """The version is read first, since a newer format need not fit `kind`."""
    check_format(msgspec.json.decode(text, type=_Version).format, newest, where)
    return msgspec.json.decode(text, type=kind)
