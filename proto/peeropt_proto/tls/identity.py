"""How a certificate says who holds it.

TLS compares host names, but a holder's name may be any text and its host may change. So each
holder has a made-up host name under the reserved domain .invalid, which also says its role.
"""

import hashlib
import re
from dataclasses import dataclass
from enum import Enum
from urllib.parse import quote, unquote

_MAX_FOLDER_BYTES = 200


class Role(Enum):
    COORDINATOR = "coordinator"
    AGENT = "agent"
    ANALYST = "analyst"


@dataclass(frozen=True)
class Holder:
    role: Role
    name: str = ""  # the coordinator has none

    @classmethod
    def listening(cls, name: str | None) -> "Holder":
        """The agent called `name`, or with None the coordinator. Analysts never listen."""
        return COORDINATOR if name is None else cls(Role.AGENT, name)

    @classmethod
    def from_uri(cls, uri: str) -> "Holder | None":
        found = re.fullmatch("peeropt:(agent|analyst)/(.*)", uri)
        return cls(Role(found[1]), unquote(found[2])) if found else None

    @property
    def uri(self) -> str:
        """The name in full, since a certificate's common name holds only 64 bytes."""
        return f"peeropt:{self.role.value}/{quote(self.name, safe='')}"

    @property
    def host_name(self) -> str:
        if self.role is Role.COORDINATOR:
            return "coordinator.peeropt.invalid"
        return f"{_digest(self.name)[:48]}.{self.role.value}.peeropt.invalid"

    def __str__(self) -> str:
        if self.role is Role.COORDINATOR:
            return "the coordinator"
        return f"the {self.role.value} {self.name!r}"


COORDINATOR = Holder(Role.COORDINATOR)


def folder_name(name: str) -> str:
    """The name itself where that is safe, and never the same for two names."""
    safe = re.sub(r"[^\w .,()+@-]|^[.-]", _escaped, name)
    if len(safe.encode()) <= _MAX_FOLDER_BYTES:
        return safe
    return f"{safe[:40]}~{_digest(name)[:16]}"


def _escaped(mark: re.Match[str]) -> str:
    return "".join(f"%{byte:02X}" for byte in mark[0].encode())


def _digest(name: str) -> str:
    return hashlib.sha256(name.encode(errors="surrogatepass")).hexdigest()
