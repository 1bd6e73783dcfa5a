"""The fault proxy, between plain sockets."""

import asyncio
import random
from contextlib import asynccontextmanager
from dataclasses import dataclass

import pytest

from peeropt.faults.real.tcp_proxy import Conditions, Lane, Proxy
from peeropt_core.job.faults import Fault
from peeropt_proto.address import Address

THERE, BACK = (0, 1), (1, 0)
QUIET = 0.1  # what must not arrive is given this long


@dataclass
class End:
    reader: asyncio.StreamReader
    writer: asyncio.StreamWriter

    async def stays_silent(self):
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(self.reader.read(1), QUIET)


class Rig:
    """Agent 1 is a listener, and agent 0 dials it through the proxy."""

    def __init__(self):
        self.proxy = Proxy([THERE], 0, lambda rank: self.address, self.on_reset)
        self.address, self.resets = None, []
        self.accepted, self.closing = asyncio.Queue(), []

    def on_reset(self, way):
        self.resets.append(way)

    def impose(self, way, **conditions):
        self.proxy.lanes[way].impose(Conditions(**conditions))

    async def listen(self):
        server = await asyncio.start_server(
            lambda *streams: self.accepted.put_nowait(End(*streams)), "127.0.0.1", 0
        )
        self.closing.append(server)
        self.address = str(Address(*server.sockets[0].getsockname()))

    async def dial(self):
        near = End(*await asyncio.open_connection(*Address.parse(self.proxy.detours[0][1])))
        self.closing.append(near.writer)
        return near

    async def connect(self):
        near, far = await self.dial(), await self.accepted.get()
        self.closing.append(far.writer)
        return near, far


@asynccontextmanager
async def rigged():
    rig = Rig()
    await rig.proxy.open()
    await rig.listen()
    try:
        yield rig
    finally:
        await rig.proxy.close()
        for thing in rig.closing:
            thing.close()


def with_rig(test):
    async def main():
        async with rigged() as rig:
            await test(rig)

    def run():
        asyncio.run(main())

    return run


@with_rig
async def test_bytes_and_the_close_pass_unchanged(rig):
    near, far = await rig.connect()
    data = random.Random(0).randbytes(5 << 20)
    far.writer.write(b"back")
    assert await near.reader.readexactly(4) == b"back"
    near.writer.write(data)
    near.writer.close()
    assert await far.reader.read() == data


@with_rig
async def test_a_cut_holds_one_direction_until_it_heals(rig):
    near, far = await rig.connect()
    rig.impose(THERE, blocked=True)
    near.writer.write(b"held")
    far.writer.write(b"free")
    assert await near.reader.readexactly(4) == b"free"
    near.writer.close()
    await far.stays_silent()
    rig.impose(THERE)
    assert await far.reader.read() == b"held"


@with_rig
async def test_nobody_connects_across_a_cut_or_to_an_agent_that_is_down(rig):
    rig.impose(BACK, blocked=True)
    assert await (await rig.dial()).reader.read() == b""
    rig.impose(BACK)
    rig.address = None
    assert await (await rig.dial()).reader.read() == b""
    assert rig.accepted.empty()


@with_rig
async def test_a_detour_leads_to_an_agents_new_address(rig):
    await rig.connect()
    await rig.listen()
    _, far = await rig.connect()
    assert str(Address(*far.writer.get_extra_info("sockname"))) == rig.address


@with_rig
async def test_a_reset_spares_pings_and_breaks_a_message_in_the_middle(rig):
    near, far = await rig.connect()
    rig.impose(THERE, resetting=True)
    near.writer.write(bytes(17))
    await far.reader.readexactly(17)
    near.writer.write(bytes(1000))
    received = b""
    with pytest.raises(ConnectionResetError):
        while data := await far.reader.read(1000):
            received += data
    with pytest.raises(ConnectionResetError):
        await near.reader.read()
    assert len(received) <= 500  # the system may drop what had not been read
    assert rig.resets == [THERE]


@with_rig
async def test_a_delay_with_jitter_keeps_the_order(rig):
    near, far = await rig.connect()
    rig.impose(THERE, latency=0.1, jitter=0.1)
    clock = asyncio.get_running_loop().time
    for number in range(50):
        await asyncio.sleep(0.001)
        near.writer.write(bytes([number]))
        sent = clock()
    assert await far.reader.readexactly(50) == bytes(range(50))
    assert clock() - sent >= 0.1


@with_rig
async def test_healing_frees_what_a_delay_or_throttle_holds(rig):
    near, far = await rig.connect()
    for conditions in ({"latency": 1e6}, {"rate": 1e-6}):
        rig.impose(THERE, **conditions)
        near.writer.write(b"late")
        await far.stays_silent()
        rig.impose(THERE)
        assert await far.reader.readexactly(4) == b"late"


@with_rig
async def test_a_throttle_is_shared_by_a_links_connections(rig):
    pairs = [await rig.connect(), await rig.connect()]
    rig.impose(THERE, rate=100_000)
    clock = asyncio.get_running_loop().time
    began = clock()
    for near, _ in pairs:
        near.writer.write(bytes(15_000))
    for _, far in pairs:
        await far.reader.readexactly(15_000)
    assert clock() - began >= 0.3


@with_rig
async def test_a_blocked_link_holds_the_sender_up_instead_of_buffering(rig):
    near, _ = await rig.connect()
    rig.impose(THERE, blocked=True)
    with pytest.raises(TimeoutError):
        for _ in range(64):  # the system's own buffers take a few of these
            near.writer.write(bytes(1 << 20))
            await asyncio.wait_for(near.writer.drain(), 5 * QUIET)
    near.writer.transport.abort()


def test_jitter_is_drawn_from_the_seed():
    async def delays(seed, way):
        lane = Lane(seed, way)
        lane.impose(Conditions(latency=1.0, jitter=0.5))
        return [lane.delay() for _ in range(100)]

    first, again, *others = (
        asyncio.run(delays(*key)) for key in ((0, THERE), (0, THERE), (1, THERE), (0, BACK))
    )
    assert first == again and first not in others
    assert 1.0 <= min(first) < 1.1 and 1.4 < max(first) <= 1.5


def test_overlapping_delays_add_up_and_the_tightest_throttle_holds():
    faults = [
        Fault("delay", 0, latency=0.25, jitter=0.5),
        Fault("delay", 0, latency=0.5),
        Fault("throttle", 0, rate=10.0),
        Fault("throttle", 0),
    ]
    assert Conditions.under(faults) == Conditions(latency=0.75, jitter=0.5, rate=10.0)
