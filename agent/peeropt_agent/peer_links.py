"""An agent's links during one epoch: greeting neighbours, and carrying frames over streams.

A link may have several streams, as when both ends have dialled. All are read, and the newest is
written to.
"""

import asyncio
import logging
from collections.abc import Callable, Iterable, Sequence

from peeropt_agent.dialler import Dialler, Reach
from peeropt_agent.peer import Bell, Path, Peer
from peeropt_core.network import Message
from peeropt_proto.array_codec import Refused
from peeropt_proto.first_completed import first_completed
from peeropt_proto.reliable_link import ReliableLink
from peeropt_proto.transport import VERSION, Broken, Stream, read_first, version_mismatch
from peeropt_proto.v1.coordinator_pb2 import LinkState, Neighbour
from peeropt_proto.v1.peer_pb2 import Frame, Greeting

log = logging.getLogger("peeropt.agent")

_COMPLAIN_SECONDS = 10
_MAX_STREAMS = 8  # on one link; dead ones linger only until a ping is missed


class PeerLinks:
    def __init__(
        self,
        reach: Reach,
        run: int,
        epoch: int,
        rank: int,
        neighbours: Iterable[Neighbour],
        on_link: Callable[[LinkState], None],
    ) -> None:
        self._reach, self._rank = reach, rank
        self._peers = {n.rank: Peer(n, ReliableLink(run, epoch), on_link) for n in neighbours}
        self._heard = Bell()
        self._closed = asyncio.Event()
        self._awaited: Peer | None = None  # only its frames ring the bell; None: anyone's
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

    async def flush(self) -> bool:
        """Give the writers a turn if they need one, and say whether nothing is left to write.

        An exchange that did not have to wait returns before its message has gone. Computing on the
        loop at that point would keep the neighbours idle for as long.
        """
        if self._has_unwritten():
            await asyncio.sleep(0)
            return not self._has_unwritten()
        return True

    def _has_unwritten(self) -> bool:
        return any(peer.link.pending for peer in self._peers.values())

    async def listen(self) -> tuple[int, Message]:
        while True:
            for peer in self._peers.values():
                if peer.link.inbox:
                    return peer.rank, self._take(peer)
            await self._wait(None)

    def states(self) -> list[LinkState]:
        return [peer.state for peer in self._peers.values()]

    def take_overhead(self) -> tuple[int, int]:
        """Frames and bytes beyond the algorithm's own, since this was last called."""
        frames = size = 0
        for peer in self._peers.values():
            frames, size = frames + peer.link.overhead_frames, size + peer.link.overhead_bytes
            peer.link.overhead_frames = peer.link.overhead_bytes = 0
        return frames, size

    async def maintain(self) -> None:
        """Keep the links up until cancelled."""
        diallers = [Dialler(self._reach, self._rank, p, self._open) for p in self._peers.values()]
        try:
            await first_completed(self._complain(), *(dialler.maintain() for dialler in diallers))
        finally:
            self._closed.set()

    async def accept(self, stream: Stream, first: Frame) -> None:
        peer = self._peers.get(first.greeting.sender)
        if peer is None or not stream.is_from(peer.name):
            raise Refused("it is not a neighbour in this run")
        if len(peer.writers) >= _MAX_STREAMS:
            raise Refused("it has too many streams open")
        self._heed_greeting(peer, first)
        await self._greet(peer, stream)
        await first_completed(self._closed.wait(), self._carry(peer, stream, Path.DIRECT))

    def _take(self, peer: Peer) -> Message:
        self._progress += 1
        if len(peer.link.inbox) > 1:  # only then can its reader be waiting for room
            peer.taken.set()
        return peer.link.inbox.popleft()

    def _wait(self, peer: Peer | None) -> asyncio.Future[None]:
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
                state = "the link is up" if peer.writers else peer.state.reason
                log.warning("Waiting for %s: %s.", peer.name, state)

    async def _open(self, peer: Peer, stream: Stream, path: Path) -> None:
        await self._greet(peer, stream)
        self._heed_greeting(peer, await read_first(stream, Frame))
        await self._carry(peer, stream, path)

    async def _greet(self, peer: Peer, stream: Stream) -> None:
        greeting = Greeting(version=VERSION, sender=self._rank, receiver=peer.rank)
        data = Frame(
            run=peer.link.run, epoch=peer.link.epoch, expected=peer.link.expected, greeting=greeting
        ).SerializeToString()
        await stream.write(data)
        peer.link.overhead_frames += 1
        peer.link.overhead_bytes += len(data)

    def _heed_greeting(self, peer: Peer, frame: Frame) -> None:
        greeting = frame.greeting
        if reason := greeting.refusal or version_mismatch(greeting.version, peer.name):
            raise Refused(reason)
        peer.link.check_origin(frame.run, frame.epoch)
        if (greeting.sender, greeting.receiver) != (peer.rank, self._rank):
            raise Refused("that address belongs to another agent")
        peer.link.resume(frame.expected)

    async def _carry(self, peer: Peer, stream: Stream, path: Path) -> None:
        writer = peer.add_stream(path)
        reason = "the connection was lost"
        try:
            await first_completed(self._read(peer, stream), self._write(peer, stream, writer))
        except Broken as error:
            reason = str(error)
        except Refused as error:
            reason = str(error)
            log.warning("Refused a frame from %s: %s.", peer.name, error)
        finally:
            peer.remove_stream(writer, reason)

    async def _read(self, peer: Peer, stream: Stream) -> None:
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

    async def _write(self, peer: Peer, stream: Stream, wake: Bell) -> None:
        link = peer.link
        while True:
            while link.pending and peer.writers[-1] is wake:
                await stream.write(link.next_frame())
            await wake.wait()
