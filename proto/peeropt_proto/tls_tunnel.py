"""Mutual TLS between two agents, inside a stream that a third party carries."""

import ssl

from peeropt_proto.tls.chain import Caller
from peeropt_proto.tls.credentials import Credentials
from peeropt_proto.tls.identity import Holder
from peeropt_proto.transport import MAX_TUNNEL_BYTES, Broken, Rejected, Stream

_LENGTH_BYTES = 4


def tunnel_context(own: Credentials, *, client: bool) -> ssl.SSLContext:
    context = own.ssl_context(client=client)
    context.minimum_version = ssl.TLSVersion.TLSv1_3
    context.check_hostname = False  # both ends compare the holder instead
    if not client:
        context.num_tickets = 0
    return context


class Tunnel(Stream):
    """Each message has its length inside the encryption, so the carrier cannot cut one short."""

    host: str = ""
    holder: Holder | None = None

    def __init__(self, carrier: Stream, context: ssl.SSLContext) -> None:
        self._carrier, self.host = carrier, carrier.host
        self._incoming, self._outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
        server_side = context.protocol == ssl.PROTOCOL_TLS_SERVER
        self._tls = context.wrap_bio(self._incoming, self._outgoing, server_side)

    async def shake_hands(self, wanted: Holder, own: Credentials) -> None:
        while True:
            try:
                self._tls.do_handshake()
                break
            except ssl.SSLWantReadError:
                await self._send()
                await self._receive()
            except ssl.SSLError as error:
                raise _failure(error) from None
        other = Caller(ssl.DER_cert_to_PEM_cert(self._tls.getpeercert(True) or b"").encode(), own)
        if reason := other.refusal():
            raise Rejected(reason)
        if other.holder != wanted:
            raise Rejected(f"the other end is {other.holder}, not {wanted}")
        self.holder = wanted
        await self._send()

    async def read(self) -> bytes:
        length = int.from_bytes(await self._take(_LENGTH_BYTES))
        if length > MAX_TUNNEL_BYTES:
            raise Broken(f"a message has {length:,} bytes")
        return await self._take(length)

    async def write(self, data: bytes) -> None:
        try:
            self._tls.write(len(data).to_bytes(_LENGTH_BYTES) + data)
        except ssl.SSLError as error:
            raise _failure(error) from None
        await self._send()

    async def _take(self, size: int) -> bytes:
        pieces = []
        while size:
            try:
                piece = self._tls.read(size)
            except ssl.SSLWantReadError:
                await self._receive()
                continue
            except ssl.SSLError as error:
                raise _failure(error) from None
            if not piece:
                raise Broken("the other end closed the tunnel")
            pieces.append(piece)
            size -= len(piece)
        return b"".join(pieces)

    async def _receive(self) -> None:
        self._incoming.write(await self._carrier.read())

    async def _send(self) -> None:
        if self._outgoing.pending:
            await self._carrier.write(self._outgoing.read())


def _failure(error: ssl.SSLError) -> Broken:
    if isinstance(error, ssl.SSLCertVerificationError):
        return Rejected(f"its certificate is refused: {error.verify_message}")
    return Broken(f"TLS failed: {error.reason}")
