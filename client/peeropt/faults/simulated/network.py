"""A network in memory that behaves as gRPC over TCP does: in order, until a stream breaks."""

import asyncio
from collections import Counter, deque
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import asynccontextmanager
from contextvars import Context
from random import Random

from peeropt.faults.simulated.clock import Host, later
from peeropt_proto.address import Address
from peeropt_proto.tls.identity import Holder
from peeropt_proto.transport import Broken, Handler, Route, Stream
from peeropt_proto.v1.peer_pb2 import Frame

COORDINATOR = -1
ANALYST = -1000  # the numbers between are for zombies

_LATENCY = (0.0002, 0.004)
_PING_SECONDS = (7.0, 10.0)  # until a silent peer is noticed
_CONNECT_SECONDS = 5.0
_ECHO_MEMORY = 50  # frames of each link


class _End(Stream):
    """One end of a stream, and what is on its way to it. None marks the stream's end."""

    other: "_End"
    host: str = ""
    holder: Holder | None = None

    def __init__(self, network: "MemoryNetwork", owner: Host, host: str) -> None:
        self._network, self.owner, self.host = network, owner, host
        self.in_flight: deque[bytes | None] = deque()
        self.moving = False
        self.open = True
        self.handler: asyncio.Task[None] | None = None
        self._arrived: deque[bytes] = deque()
        self._wake = asyncio.Event()

    async def read(self) -> bytes:
        while not self._arrived:
            if not self.open:
                raise Broken("the connection was lost")
            self._wake.clear()
            await self._wake.wait()
        return self._arrived.popleft()

    async def write(self, data: bytes) -> None:
        if not self.open:
            raise Broken("the connection was lost")
        if self.owner.alive:
            self._network.send(self.other, data)

    def arrive(self, data: bytes | None) -> None:
        if data is not None:
            self._arrived.append(data)
        else:
            self.open = False
            if self.handler is not None:
                self.handler.cancel()
        self._wake.set()


class MemoryNetwork:
    def __init__(self, random: Random, on_delivery: Callable[[], None]) -> None:
        self._random, self._on_delivery = random, on_delivery
        self.listeners: dict[str, tuple[Host, Mapping[Route, Handler]]] = {}
        self.blocked: Counter[tuple[int, int]] = Counter()  # (from, to), by how many faults
        self.delays: dict[tuple[int, int], float] = {}
        self.ports = 0
        self.echoes = 0  # stale frames still to be delivered
        self._first_frames: dict[tuple[tuple[int, int], int], tuple[int, bytes]] = {}
        self._ends: dict[_End, None] = {}

    def latency(self, source: Host, target: Host) -> float:
        extra = self.delays.get((source.node, target.node), 0.0)
        return self._random.uniform(*_LATENCY) + extra * self._random.random()

    def silent(self, a: Host, b: Host) -> bool:
        """Whether a ping between them would go unanswered."""
        cut = self.blocked[a.node, b.node] or self.blocked[b.node, a.node]
        return bool(cut) or a.paused or b.paused or not (a.alive and b.alive)

    def connect(self, client: Host, server: Host) -> tuple[_End, _End]:
        near, far = _End(self, client, _host(server)), _End(self, server, _host(client))
        near.other, far.other = far, near
        self._ends |= {near: None, far: None}
        self._watch(near)
        return near, far

    def send(self, to: _End, data: bytes | None) -> None:
        to.in_flight.append(data)
        self._move(to)

    def close(self, end: _End, *, abruptly: bool) -> None:
        self._ends.pop(end, None)
        if end.open and end.owner.alive:
            end.open = False
            if abruptly:
                self._lose_some(end.other)
            self.send(end.other, None)

    def reset(self, hit: Callable[[Host, Host], bool]) -> None:
        """Break the streams between these hosts, losing some of what is on its way."""
        for end in self._ends:
            if hit(end.owner, end.other.owner) or hit(end.other.owner, end.owner):
                self._lose_some(end)
                self.send(end, None)

    def changed(self) -> None:
        """Call after blocking or unblocking, and after a host has frozen, thawed or died."""
        for end in self._ends:
            self._move(end)
            self._watch(end)

    def _lose_some(self, end: _End) -> None:
        for _ in range(self._random.randint(0, len(end.in_flight))):
            end.in_flight.pop()

    def _move(self, to: _End) -> None:
        if to.in_flight and not to.moving:
            to.moving = True
            later(self.latency(to.other.owner, to.owner), self._deliver, to)

    def _deliver(self, to: _End) -> None:
        to.moving = False
        if not to.open:
            to.in_flight.clear()
        elif to.in_flight and not self.blocked[to.other.owner.node, to.owner.node]:
            self._echo(to)
            to.arrive(to.in_flight.popleft())
            self._move(to)
            self._on_delivery()

    def _echo(self, to: _End) -> None:
        """Slip in an older epoch's frame just where its sequence number is the awaited one."""
        path, data = (to.other.owner.node, to.owner.node), to.in_flight[0]
        if data is None or COORDINATOR in path:
            return
        frame = Frame.FromString(data)
        if 0 < frame.sequence <= _ECHO_MEMORY:
            epoch, older = self._first_frames.setdefault(
                (path, frame.sequence), (frame.epoch, data)
            )
            if self.echoes and epoch < frame.epoch and self._random.random() < 0.2:
                self.echoes -= 1
                to.arrive(older)

    def _watch(self, end: _End) -> None:
        def time_out() -> None:
            if end.open and self.silent(end.owner, end.other.owner):
                end.arrive(None)
                self.send(end.other, None)

        if self.silent(end.owner, end.other.owner):
            later(self._random.uniform(*_PING_SECONDS), time_out)


def _host(host: Host) -> str:
    return "coordinator" if host.node == COORDINATOR else f"node{host.node}"


class MemoryTransport:
    def __init__(self, network: MemoryNetwork, host: Host) -> None:
        self._network, self._host = network, host

    @asynccontextmanager
    async def serve(self, address: str, handlers: Mapping[Route, Handler]) -> AsyncIterator[str]:
        network = self._network
        network.ports += 1
        address = str(Address(_host(self._host), Address.parse(address).port or network.ports))
        network.listeners[address] = self._host, handlers
        try:
            yield address
        finally:
            if network.listeners[address][0] is self._host:
                del network.listeners[address]

    @asynccontextmanager
    async def dial(self, address: str, route: Route, name: str | None) -> AsyncIterator[Stream]:
        network, waited = self._network, 0.0
        await asyncio.sleep(network.latency(self._host, self._host))
        while True:
            server, handlers = network.listeners.get(address, (None, {}))
            if server is None or not (server.alive and self._host.alive):
                raise Broken("connection refused")
            if not network.silent(self._host, server):
                break
            if (waited := waited + 1.0) > _CONNECT_SECONDS:
                raise Broken("the connection timed out")
            await asyncio.sleep(1.0)
        near, far = network.connect(self._host, server)
        far.handler = server.spawn(_call(handlers[route], far))
        far.handler.add_done_callback(
            lambda _: network.close(far, abruptly=False), context=Context()
        )
        try:
            yield near
        finally:
            network.close(near, abruptly=True)

    async def secure(self, carrier: Stream, name: str, *, client: bool) -> Stream:
        return carrier


async def _call(handler: Handler, stream: Stream) -> None:
    await handler(stream)
