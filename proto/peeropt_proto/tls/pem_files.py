"""Reading keys, certificates and the like, with errors that name the file."""

from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.types import PrivateKeyTypes

from peeropt_core.errors import InputError

T = TypeVar("T")

_MAX_BYTES = 1 << 20
_GIVE_A_FOLDER = (
    "Give a folder as peeropt certs made it, such as certs/coordinator or certs/agents/NAME."
)


def read_pem(
    path: Path, parse: Callable[[bytes], T], remedy: str = _GIVE_A_FOLDER
) -> tuple[bytes, T]:
    """The file's bytes, and what they hold."""
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_BYTES)
        return data, parse(data)
    except OSError as error:
        cause = error.strerror
    except (ValueError, TypeError, UnsupportedAlgorithm):
        cause = "it is not unencrypted PEM of the right kind"
    raise InputError(f"Cannot read {path}: {cause}. {remedy}")


def read_key(path: Path, certificate: x509.Certificate) -> tuple[bytes, PrivateKeyTypes]:
    pem, key = read_pem(path, lambda data: serialization.load_pem_private_key(data, None))
    if key.public_key() != certificate.public_key():
        raise InputError(f"{path} is not the key of the certificate beside it. Copy both anew.")
    return pem, key
