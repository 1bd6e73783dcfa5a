"""Joins two neighbours that cannot dial each other, and passes their bytes on unread.

Both ask for the other, and the first waits for the second. An end has one stream for each of its
links, and the next message is read only when the last has been passed on. So what the relay holds
is bounded by the graph, and a slow receiver slows its sender down.
"""

import asyncio
import contextlib
import logging

from peeropt_coordinator.journal import Journal
from peeropt_proto.array_codec import Refused
from peeropt_proto.first_completed import first_completed
from peeropt_proto.transport import MAX_TUNNEL_BYTES, Broken, Stream, read_first, version_mismatch
from peeropt_proto.v1.relay_pb2 import RelayAnswer, RelayRequest

log = logging.getLogger("peeropt.coordinator")

_RECHECK_SECONDS = 1.0


class _End:
    def __init__(self, stream: Stream, epoch: int) -> None:
        self.stream, self.epoch = stream, epoch
        self.partner: _End | None = None
        self.joined, self.closed = asyncio.Event(), asyncio.Event()

    def join(self, other: "_End") -> None:
        if other.partner is None and other.epoch == self.epoch and not other.closed.is_set():
            self.partner, other.partner = other, self
            self.joined.set()
            other.joined.set()

    def close(self) -> None:
        self.closed.set()
        if self.partner is not None:
            self.partner.closed.set()

    async def forward(self) -> None:
        while True:
            data = await self.stream.read()
            if len(data) > MAX_TUNNEL_BYTES:
                raise Refused(f"a message has {len(data):,} bytes")
            await self.joined.wait()
            assert self.partner is not None
            await self.partner.stream.write(data)


class Relay:
    """For the run that `journal` records."""

    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._ends: dict[tuple[int, int], _End] = {}  # by sender and receiver

    async def serve(self, stream: Stream) -> None:
        with contextlib.suppress(Broken):
            try:
                request = await read_first(stream, RelayRequest)
                reason = self._refusal(request, stream)
                await stream.write(RelayAnswer(refusal=reason).SerializeToString())
                if reason is None:
                    await self._carry(request, stream)
                elif self._is_current(request):  # a late request of an old epoch is no offence
                    raise Refused(reason)
            except Refused as error:
                log.warning("Refused to relay for %s: %s.", stream.host, str(error).rstrip("."))

    def _is_current(self, request: RelayRequest) -> bool:
        journal = self._journal
        return (request.run, request.epoch) == (journal.run, journal.epoch) and not journal.ending

    def _refusal(self, request: RelayRequest, stream: Stream) -> str | None:
        if reason := version_mismatch(request.version, "The agent"):
            return reason
        if not self._is_current(request):
            return "that run or epoch is not the current one"
        ranks = request.sender, request.receiver
        sender = self._journal.agents.get(request.sender)
        if sender is None or (min(ranks), max(ranks)) not in self._journal.edges:
            return "those two are not neighbours"
        if not stream.is_from(sender.name):
            return "the certificate is not that agent's"
        return None

    async def _carry(self, request: RelayRequest, stream: Stream) -> None:
        way = request.sender, request.receiver
        if earlier := self._ends.get(way):
            earlier.close()
        end = self._ends[way] = _End(stream, request.epoch)
        if other := self._ends.get((request.receiver, request.sender)):
            end.join(other)
        try:
            await first_completed(end.forward(), end.closed.wait(), self._until_outdated(request))
        finally:
            end.close()
            if self._ends.get(way) is end:
                del self._ends[way]

    async def _until_outdated(self, request: RelayRequest) -> None:
        while self._is_current(request):
            await asyncio.sleep(_RECHECK_SECONDS)
