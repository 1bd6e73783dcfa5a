"""An agent's links during one epoch: dialling, greeting, and carrying frames over streams.

The end with the lower rank dials at once and the other a moment later, so one working direction
is enough. If both succeed, both streams are read and the newer is written to.
"""

import asyncio
import logging
from collections.abc import Callable, Iterable, Sequence

from peeropt_core.network import Message
from peeropt_proto.codec import Refused
from peeropt_proto.first_completed import first_completed
from peeropt_proto.reliable_link import Link
from peeropt_proto.transport import (
    VERSION,
    Broken,
    Route,
    Stream,
    Transport,
    read_first,
    version_mismatch,
)
from peeropt_proto.v1.coordinator_pb2 import Neighbour
from peeropt_proto.v1.peer_pb2 import Frame, Greeting

log = logging.getLogger("peeropt.agent")

_SECOND_DIAL_SECONDS = 1.0
_RETRY_SECONDS = (0.02, 1.0)
_COMPLAIN_SECONDS = 10
_MAX_STREAMS = 8  # on one link; dead ones linger only until a ping is missed


class _Bell:
    """Wakes its one waiter. It does an Event's job in a round with a third of the calls."""

    def __init__(self) -> None:
        self._new_future = asyncio.get_running_loop().create_future
        self._waiter: asyncio.Future[None] | None = None

    def wait(self) -> asyncio.Future[None]:
        waiter = self._waiter = self._new_future()
        return waiter

    def ring(self) -> None:
        if self._waiter is not None and not self._waiter.done():
            self._waiter.set_result(None)


class _Peer:
    def __init__(self, neighbour: Neighbour, link: Link) -> None:
        self.rank, self.name, self.address = neighbour.rank, neighbour.name, neighbour.address
        self.link = link
        self.writers: list[_Bell] = []  # one for each stream; the last is in use
        self.down = asyncio.Event()
        self.down.set()
        self.taken = asyncio.Event()
        self.reason = "not connected yet"


class PeerLinks:
    def __init__(
        self,
        transport: Transport,
        run: int,
        epoch: int,
        rank: int,
        neighbours: Iterable[Neighbour],
        on_link: Callable[[int, bool, str], None],
    ) -> None:
        self._transport = transport
        self._rank = rank
        self._on_link = on_link
        self._peers = {n.rank: _Peer(n, Link(run, epoch)) for n in neighbours}
        self._heard = _Bell()
        self._closed = asyncio.Event()
        self._awaited: _Peer | None = None  # only its frames ring the bell; None: anyone's
        self._progress = 0

    async def exchange(
        self, payload: bytes, targets: Sequence[int], sources: Sequence[int]
    ) -> list[Message]:
        """Send to each of the targets, then take a message from each of the sources."""
        for rank in targets:
            peer = self._peers[rank]
            while peer.link.congested:
                await self._wait(peer)
            peer.link.post(payload)
            if peer.writers:
                peer.writers[-1].ring()
        messages = []
        for rank in sources:
            peer = self._peers[rank]
            while not peer.link.inbox:
                await self._wait(peer)
            messages.append(self._take(peer))
        return messages

    async def listen(self) -> tuple[int, Message]:
        while True:
            for peer in self._peers.values():
                if peer.link.inbox:
                    return peer.rank, self._take(peer)
            await self._wait(None)

    def states(self) -> list[tuple[int, bool, str]]:
        return [(peer.rank, bool(peer.writers), peer.reason) for peer in self._peers.values()]

    def take_overhead(self) -> tuple[int, int]:
        """Frames and bytes beyond the algorithm's own, since this was last called."""
        frames = size = 0
        for peer in self._peers.values():
            frames, size = frames + peer.link.overhead_frames, size + peer.link.overhead_bytes
            peer.link.overhead_frames = peer.link.overhead_bytes = 0
        return frames, size

    async def maintain(self) -> None:
        """Keep the links up until cancelled."""
        try:
            await first_completed(
                self._complain(), *(self._dial(peer) for peer in self._peers.values())
            )
        finally:
            self._closed.set()

    async def accept(self, stream: Stream, first: Frame) -> None:
        peer = self._peers.get(first.greeting.sender)
        if peer is None or not stream.is_from(peer.name):
            raise Refused("it is not a neighbour in this run")
        self._check_greeting(peer, first)
        if len(peer.writers) >= _MAX_STREAMS:
            raise Refused("it has too many streams open")
        await self._greet(peer, stream)
        await first_completed(self._closed.wait(), self._carry(peer, stream))

    def _take(self, peer: _Peer) -> Message:
        self._progress += 1
        if len(peer.link.inbox) > 1:  # only then can its reader be waiting for room
            peer.taken.set()
        return peer.link.inbox.popleft()

    def _wait(self, peer: _Peer | None) -> asyncio.Future[None]:
        self._awaited = peer
        return self._heard.wait()

    async def _complain(self) -> None:
        waited = 0  # seconds at most, since the last message may have come early in its second
        while True:
            before = self._progress
            await asyncio.sleep(1.0)
            waited = waited + 1 if self._progress == before else 1
            if waited % _COMPLAIN_SECONDS:
                continue
            # A token may come over any link, so those that are down are the suspects.
            down = [peer for peer in self._peers.values() if not peer.writers]
            for peer in [self._awaited] if self._awaited else down:
                state = "the link is up" if peer.writers else peer.reason
                log.warning("Waiting for %s: %s.", peer.name, state)

    async def _dial(self, peer: _Peer) -> None:
        patient = self._rank > peer.rank
        delay = _RETRY_SECONDS[0]
        while True:
            await peer.down.wait()
            if patient:
                await asyncio.sleep(_SECOND_DIAL_SECONDS)
                if peer.writers:
                    continue
            try:
                async with self._transport.dial(peer.address, Route.LINK, peer.name) as stream:
                    await self._greet(peer, stream)
                    self._check_greeting(peer, await read_first(stream, Frame))
                    delay = _RETRY_SECONDS[0]
                    await self._carry(peer, stream)
            except (Broken, Refused) as error:
                self._note(peer, f"cannot reach {peer.name} at {peer.address} ({error})")
            await asyncio.sleep(delay)
            delay = min(2.0 * delay, _RETRY_SECONDS[1])

    async def _greet(self, peer: _Peer, stream: Stream) -> None:
        greeting = Greeting(version=VERSION, sender=self._rank, receiver=peer.rank)
        data = Frame(
            run=peer.link.run, epoch=peer.link.epoch, greeting=greeting
        ).SerializeToString()
        await stream.write(data)
        peer.link.overhead_frames += 1
        peer.link.overhead_bytes += len(data)

    def _check_greeting(self, peer: _Peer, frame: Frame) -> None:
        greeting = frame.greeting
        if reason := greeting.refusal or version_mismatch(greeting.version, peer.name):
            raise Refused(reason)
        peer.link.check_origin(frame.run, frame.epoch)
        if (greeting.sender, greeting.receiver) != (peer.rank, self._rank):
            raise Refused("that address belongs to another agent")

    async def _carry(self, peer: _Peer, stream: Stream) -> None:
        writer = _Bell()
        peer.writers.append(writer)
        peer.link.rewind()
        if len(peer.writers) == 1:
            peer.down.clear()
            self._on_link(peer.rank, True, "")
        reason = "the connection was lost"
        try:
            await first_completed(self._read(peer, stream), self._write(peer, stream, writer))
        except Broken as error:
            reason = str(error)
        except Refused as error:
            reason = str(error)
            log.warning("Refused a frame from %s: %s.", peer.name, error)
        finally:
            in_use = peer.writers[-1] is writer
            peer.writers.remove(writer)
            if not peer.writers:
                peer.down.set()
                peer.reason = ""
                self._note(peer, reason)
            elif in_use:
                peer.link.rewind()
                peer.writers[-1].ring()

    def _note(self, peer: _Peer, reason: str) -> None:
        if not peer.writers and reason != peer.reason:
            peer.reason = reason
            self._on_link(peer.rank, False, reason)

    async def _read(self, peer: _Peer, stream: Stream) -> None:
        link = peer.link
        while True:
            link.receive(await stream.read())
            if self._awaited is peer or self._awaited is None:
                self._awaited = None
                self._heard.ring()
            if link.pending:
                peer.writers[-1].ring()
            while link.overfull:
                peer.taken.clear()
                await peer.taken.wait()

    async def _write(self, peer: _Peer, stream: Stream, wake: _Bell) -> None:
        link = peer.link
        while True:
            while link.pending and peer.writers[-1] is wake:
                await stream.write(link.next_frame())
            await wake.wait()
