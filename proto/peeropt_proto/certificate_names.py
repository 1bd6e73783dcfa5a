"""How a certificate says who holds it.

TLS compares host names, but an agent's name may be any text and its host may change. So each
identity has a made-up host name under the reserved domain .invalid, and no agent's can equal the
coordinator's.
"""

import hashlib
import re
from urllib.parse import quote, unquote

_AGENT_URI = "peeropt:agent/"
_MAX_FOLDER_BYTES = 200


def host_name(name: str | None) -> str:
    """Of the agent called `name`, or with None of the coordinator."""
    if name is None:
        return "coordinator.peeropt.invalid"
    digest = hashlib.sha256(name.encode(errors="surrogatepass")).hexdigest()
    return f"{digest[:48]}.agent.peeropt.invalid"


def uri_of(name: str) -> str:
    """The name in full, since a certificate's common name holds only 64 bytes."""
    return _AGENT_URI + quote(name, safe="")


def name_in(uri: str) -> str | None:
    return unquote(uri.removeprefix(_AGENT_URI)) if uri.startswith(_AGENT_URI) else None


def folder_name(name: str) -> str:
    """The name itself where that is safe, and never the same for two names."""
    safe = re.sub(r"[^\w .,()+@-]|^[.-]", _escaped, name)
    if len(safe.encode()) <= _MAX_FOLDER_BYTES:
        return safe
    return f"{safe[:40]}~{host_name(name)[:16]}"


def _escaped(mark: re.Match[str]) -> str:
    return "".join(f"%{byte:02X}" for byte in mark[0].encode())


def title(name: str | None) -> str:
    return "the coordinator" if name is None else f"the agent {name!r}"
