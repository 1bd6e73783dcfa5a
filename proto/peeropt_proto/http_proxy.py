"""An HTTP proxy through which a site reaches the outside, with CONNECT."""

import base64
import socket
from dataclasses import dataclass, field
from urllib.parse import unquote, urlsplit

from peeropt_core.errors import InputError
from peeropt_proto.address import Address


class ProxyFailure(Exception):
    pass


@dataclass(frozen=True)
class HttpProxy:
    address: Address
    login: str = field(default="", repr=False)  # USER:PASSWORD, percent-encoded

    @classmethod
    def parse(cls, url: str) -> "HttpProxy":
        """No error quotes the URL, which may hold a password."""
        try:
            parts = urlsplit(url)
            if parts.scheme != "http" or parts.path.strip("/") or parts.query or parts.fragment:
                raise ValueError
            address = Address.parse(str(Address(parts.hostname or "", parts.port or 80)))
        except ValueError:
            raise InputError(
                "Write the proxy as http://HOST:PORT, or as http://USER:PASSWORD@HOST:PORT."
            ) from None
        login = parts.netloc.rpartition("@")[0]
        if "@" in unquote(login):
            raise InputError("gRPC cannot log in to a proxy with an @ in the user or the password.")
        return cls(address, login)

    @property
    def url(self) -> str:
        return f"http://{self.login}{'@' * bool(self.login)}{self.address}"

    def connect(self, target: Address, seconds: float) -> socket.socket:
        """A blocking connection to `target`, to find out why gRPC's own has failed."""
        from http.client import HTTPConnection, HTTPException

        login = base64.b64encode(unquote(self.login).encode()).decode()
        headers = {"Proxy-Authorization": f"Basic {login}"} if login else {}
        connection = HTTPConnection(*self.address, timeout=seconds)
        connection.set_tunnel(*target, headers)
        try:
            connection.connect()
        except (OSError, HTTPException) as error:
            connection.close()
            raise ProxyFailure(
                f"the proxy at {self.address} does not lead there: {error}"
            ) from None
        assert isinstance(connection.sock, socket.socket)
        return connection.sock
