"""Whom the relay joins and how much it holds, with streams in memory."""

import asyncio

import pytest

from peeropt_coordinator.journal import FORMAT, AgentRecord, Journal
from peeropt_coordinator.relay import Relay
from peeropt_core.run_records import Ending
from peeropt_proto.tls.identity import Holder, Role
from peeropt_proto.transport import MAX_TUNNEL_BYTES, VERSION, Stream
from peeropt_proto.v1.relay_pb2 import RelayAnswer, RelayRequest

NAMES = "ABC"


class End(Stream):
    """An agent's stream as the relay sees it. The agent has room for one unread message."""

    host = "site"
    holder = None

    def __init__(self, relay, sender, receiver, holder=None, **fields):
        self.holder = holder or Holder(Role.AGENT, NAMES[sender])
        self.sent, self.received = asyncio.Queue(), asyncio.Queue(1)
        fields = {"version": VERSION, "run": 7, "epoch": 2} | fields
        self.send(RelayRequest(sender=sender, receiver=receiver, **fields).SerializeToString())
        self.served = asyncio.create_task(relay.serve(self))

    def send(self, data):
        self.sent.put_nowait(data)

    async def refusal(self):
        return RelayAnswer.FromString(await self.received.get()).refusal

    async def read(self):
        return await self.sent.get()

    async def write(self, data):
        await self.received.put(data)


@pytest.fixture
def journal():
    agents = {rank: AgentRecord(name, "", "", None) for rank, name in enumerate(NAMES)}
    return Journal(FORMAT, 7, "", None, agents=agents, edges=[(0, 1), (1, 2)], epoch=2)


async def joined(relay):
    a, b = End(relay, 0, 1), End(relay, 1, 0)
    assert (await a.refusal(), await b.refusal()) == ("", "")
    return a, b


@pytest.mark.parametrize(
    ("request_fields", "cause"),
    [
        ({"receiver": 2}, "not neighbours"),
        ({"receiver": 0}, "not neighbours"),
        ({"receiver": 99}, "not neighbours"),
        ({"run": 8}, "not the current one"),
        ({"epoch": 1}, "not the current one"),
        ({"holder": Holder(Role.AGENT, "C")}, "not that agent's"),
        ({"holder": Holder(Role.ANALYST, "A")}, "not that agent's"),
        ({"version": 99}, "protocol version 99"),
    ],
)
def test_only_neighbours_of_the_current_epoch_are_joined(journal, request_fields, cause):
    async def run():
        relay = Relay(journal)
        a, b = await joined(relay)
        other = End(relay, **{"sender": 0, "receiver": 1} | request_fields)
        other.send(b"from another")
        assert cause in await other.refusal()
        await other.served
        a.send(b"from A")
        assert await b.received.get() == b"from A"

    asyncio.run(run())


def test_a_receiver_that_does_not_read_holds_its_sender_up(journal):
    async def run():
        a, b = await joined(Relay(journal))
        for number in range(50):
            a.send(bytes([number]) * MAX_TUNNEL_BYTES)
        b.send(b"the other way is free")
        assert await a.received.get() == b"the other way is free"
        assert a.sent.qsize() == 48  # one is with the receiver, and one with the relay
        assert [(await b.received.get())[0] for _ in range(50)] == list(range(50))

    asyncio.run(run())


@pytest.mark.parametrize("cause", ["too large", "replaced", "new epoch", "run ended"])
def test_a_tunnel_ends_at_both_ends(journal, cause, monkeypatch):
    monkeypatch.setattr("peeropt_coordinator.relay._RECHECK_SECONDS", 0.01)

    async def run():
        relay = Relay(journal)
        a, b = await joined(relay)
        if cause == "too large":
            a.send(bytes(MAX_TUNNEL_BYTES + 1))
        elif cause == "replaced":
            assert await End(relay, 0, 1).refusal() == ""
        elif cause == "new epoch":
            journal.epoch += 1
        else:
            journal.ending = Ending("stopped")
        await asyncio.gather(a.served, b.served)
        assert b.received.empty()

    asyncio.run(run())
