"""Whom a process lets in, and how it proves who it is."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from peeropt_core.errors import InputError
from peeropt_proto.address import Address

if TYPE_CHECKING:
    from peeropt_proto.tls.credentials import Credentials


@dataclass(frozen=True)
class Trust:
    secret: str | None = None  # shared by the processes of a local run
    insecure: bool = False
    credentials: "Credentials | None" = None

    def allows(self, address: Address) -> bool:
        """Whether to listen on it, or to dial it."""
        return address.is_loopback or self.insecure or self.credentials is not None

    def check(self, address: Address) -> None:
        if not self.allows(address):
            raise InputError(
                f"{address} is not a loopback address. Give --certs for mutual TLS, "
                "or --insecure to trust everyone on that network."
            )
