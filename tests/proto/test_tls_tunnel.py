"""Two ends of a tunnel, joined in memory by a carrier that may cheat."""

import asyncio

import pytest

from peeropt.deploy.certificate_folder import CertificateFolder, holders_called
from peeropt_proto.grpc_transport import GrpcTransport
from peeropt_proto.reliable_link import CHUNK, framed_size
from peeropt_proto.tls.credentials import read_credentials
from peeropt_proto.transport import MAX_TUNNEL_BYTES, Broken, Rejected
from peeropt_proto.trust import Trust

MESSAGES = [b"a short one", b"", b"x" * framed_size(CHUNK)]


class Carrier:
    host = "hub"

    def __init__(self, inbox, outbox):
        self.read, self._outbox = inbox.get, outbox
        self.pieces = lambda data: [data]

    async def write(self, data):
        assert len(data) <= MAX_TUNNEL_BYTES
        for piece in self.pieces(data):
            self._outbox.put_nowait(piece)


@pytest.fixture
def certs(tmp_path):
    for name in ("ours", "theirs"):
        CertificateFolder(tmp_path / name).issue(holders_called(["A", "B", "C"], ["B"]), days=1)
    return tmp_path


def send_from_a_to_b(client, server, pieces=lambda data: [data]):
    """What arrives, between the holders of these two folders, who expect to be A and B."""

    async def run():
        up, down = asyncio.Queue(), asyncio.Queue()
        near, far = Carrier(down, up), Carrier(up, down)
        a, b = (GrpcTransport(Trust(credentials=read_credentials(f))) for f in (client, server))
        sender, receiver = await asyncio.gather(
            a.secure(near, "B", client=True), b.secure(far, "A", client=False)
        )
        near.pieces = pieces
        for message in MESSAGES:
            await sender.write(message)
        return [await receiver.read() for _ in MESSAGES]

    return asyncio.run(run())


def test_messages_keep_their_bounds_however_the_carrier_cuts_the_bytes(certs):
    def cut(data):
        return [data[first : first + 16_500] for first in range(0, len(data), 16_500)]

    assert send_from_a_to_b(certs / "ours/agents/A", certs / "ours/agents/B", cut) == MESSAGES


@pytest.mark.parametrize(
    "change", [lambda data: [data, data], lambda data: [data[:-1] + bytes([data[-1] ^ 1])]]
)
def test_a_message_that_is_repeated_or_altered_breaks_the_tunnel(certs, change):
    with pytest.raises(Broken, match="TLS failed"):
        send_from_a_to_b(certs / "ours/agents/A", certs / "ours/agents/B", change)


@pytest.mark.parametrize(
    ("client", "server", "cause"),
    [
        ("ours/agents/A", "ours/coordinator", "is the coordinator, not the agent 'B'"),
        ("ours/agents/A", "ours/analysts/B", "is the analyst 'B', not the agent 'B'"),
        ("ours/agents/C", "ours/agents/B", "is the agent 'C', not the agent 'A'"),
        ("ours/agents/A", "theirs/agents/B", "its certificate is refused"),
    ],
)
def test_nobody_else_can_take_either_end(certs, client, server, cause):
    with pytest.raises(Rejected, match=cause):
        send_from_a_to_b(certs / client, certs / server)


@pytest.mark.parametrize("name", "AB")
def test_either_end_refuses_a_revoked_certificate(certs, name):
    CertificateFolder(certs / "ours").revoke(holders_called([name]))
    with pytest.raises(Rejected, match=f"'{name}' is revoked"):
        send_from_a_to_b(certs / "ours/agents/A", certs / "ours/agents/B")
