"""A TCP proxy for the links that faults are aimed at.

Either end of a link may dial, so each end gets a port that leads to the other. Bytes are never
lost or reordered within a connection, as on a real one: they are late, or the connection breaks.
"""

import asyncio
import contextlib
import math
import random
import socket
import struct
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial

from peeropt_core.job.faults import DEFAULT_LATENCY, DEFAULT_RATE, Fault, Way
from peeropt_proto.address import Address
from peeropt_proto.first_completed import first_completed

# At most 2 MiB wait in each direction. Beyond that the sender is held up, as by a real window.
_CHUNK, _CHUNKS = 1 << 15, 64
_THROTTLE_SECONDS = 0.02  # of sending, in each piece that a throttle lets through
# HTTP/2's pings and window updates are shorter than this, and every message is longer.
_SHORTEST_MESSAGE = 48


@dataclass(frozen=True)
class Conditions:
    """In one direction of one link."""

    blocked: bool = False
    resetting: bool = False
    latency: float = 0.0
    jitter: float = 0.0
    rate: float = math.inf

    @classmethod
    def under(cls, faults: list[Fault]) -> "Conditions":
        """Delays add up, and the tightest throttle holds."""
        kinds = {fault.kind for fault in faults}
        delays = [fault for fault in faults if fault.kind == "delay"]
        rates = [fault.rate or DEFAULT_RATE for fault in faults if fault.kind == "throttle"]
        return cls(
            blocked=bool(kinds & {"partition", "cut"}),
            resetting="reset" in kinds,
            latency=sum(DEFAULT_LATENCY if f.latency is None else f.latency for f in delays),
            jitter=sum(fault.jitter or 0.0 for fault in delays),
            rate=min(rates, default=math.inf),
        )


class Lane:
    """One direction of one link, shared by all its connections."""

    def __init__(self, seed: int, way: Way) -> None:
        self.conditions = Conditions()
        self._random = random.Random(f"{seed} {way}")
        self._clock = asyncio.get_running_loop().time
        self._changed = asyncio.Event()
        self._busy_until = 0.0

    def impose(self, conditions: Conditions) -> None:
        if conditions.rate != self.conditions.rate:
            self._busy_until = 0.0
        self.conditions = conditions
        self._changed.set()
        self._changed = asyncio.Event()

    def delay(self) -> float:
        """For the next bytes."""
        now = self.conditions
        return now.latency + (now.jitter and self._random.uniform(0.0, now.jitter))

    async def admit(self, size: int, due: float) -> int:
        """Wait until some of `size` bytes, delayed until `due`, may pass. Gives how many."""
        await self._wait(lambda: due if self.conditions.latency or self.conditions.jitter else 0.0)
        if (rate := self.conditions.rate) < math.inf:
            size = min(size, math.ceil(rate * _THROTTLE_SECONDS))
            self._busy_until = sent = max(self._busy_until, self._clock()) + size / rate
            await self._wait(lambda: min(sent, self._busy_until))
        return size

    async def _wait(self, until: Callable[[], float]) -> None:
        while self.conditions.blocked or until() > self._clock():
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout_at(None if self.conditions.blocked else until()):
                    await self._changed.wait()


class Proxy:
    """Make it and use it inside one event loop."""

    def __init__(
        self,
        ways: Iterable[Way],
        seed: int,
        address_of: Callable[[int], str | None],
        on_reset: Callable[[Way], None],
    ) -> None:
        """`address_of` gives an agent's present address, or None while it is down."""
        self.lanes = {way: Lane(seed, way) for a, b in ways for way in ((a, b), (b, a))}
        self.detours: dict[int, dict[int, str]] = {}  # by dialling agent and neighbour
        self._address_of, self._on_reset = address_of, on_reset
        self._servers: list[asyncio.Server] = []
        self._relays: set[asyncio.Task[None]] = set()

    async def open(self) -> None:
        for a, b in self.lanes:
            server = await asyncio.start_server(partial(self._accept, a, b), "127.0.0.1", 0)
            self._servers.append(server)
            self.detours.setdefault(a, {})[b] = str(Address(*server.sockets[0].getsockname()))

    async def close(self) -> None:
        for server in self._servers:
            server.close()
        for relay in self._relays:
            relay.cancel()
        await asyncio.gather(*self._relays, return_exceptions=True)

    def _accept(
        self, a: int, b: int, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        relay = asyncio.create_task(self._relay(a, b, reader, writer))
        self._relays.add(relay)
        relay.add_done_callback(self._relays.discard)

    async def _relay(
        self, a: int, b: int, from_a: asyncio.StreamReader, to_a: asyncio.StreamWriter
    ) -> None:
        with contextlib.suppress(OSError), contextlib.closing(to_a):
            address = self._address_of(b)
            # A handshake needs both directions.
            if address is None or any(self.lanes[w].conditions.blocked for w in ((a, b), (b, a))):
                return
            from_b, to_b = await asyncio.open_connection(*Address.parse(address))
            with contextlib.closing(to_b):
                if await first_completed(
                    self._carry((a, b), from_a, to_b), self._carry((b, a), from_b, to_a)
                ):
                    _reset(to_a)
                    _reset(to_b)
                    self._on_reset((a, b))

    async def _carry(
        self, way: Way, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> bool:
        """Until the sender's close has got through, or with True, until a message is cut short."""
        lane, clock = self.lanes[way], asyncio.get_running_loop().time
        waiting: asyncio.Queue[tuple[bytes, float]] = asyncio.Queue(_CHUNKS)

        async def take() -> None:
            with contextlib.suppress(OSError):
                while data := await reader.read(_CHUNK):
                    await waiting.put((data, clock() + lane.delay()))
            await waiting.put((b"", 0.0))
            await asyncio.Event().wait()

        async def give() -> bool:
            while True:
                data, due = await waiting.get()
                if not data:
                    await lane.admit(0, due)
                    return False
                breaking = lane.conditions.resetting and len(data) >= _SHORTEST_MESSAGE
                data = data[: len(data) // 2] if breaking else data
                while data:
                    size = await lane.admit(len(data), due)
                    writer.write(data[:size])
                    await writer.drain()
                    data = data[size:]
                if breaking:
                    return True

        return bool(await first_completed(take(), give()))


def _reset(writer: asyncio.StreamWriter) -> None:
    """Closing without lingering sends RST."""
    with contextlib.suppress(OSError, ValueError):  # the other end has been quicker
        connection = writer.get_extra_info("socket")
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    writer.transport.abort()
