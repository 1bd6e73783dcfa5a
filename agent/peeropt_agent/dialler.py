"""How an agent gets a stream to a neighbour: directly if either can dial, or else by the relay.

The end with the lower rank dials at once and the other a moment later, so one working direction
is enough. An end that cannot dial the other asks the relay for it, and the relay joins them only
when both have asked. They go on dialling now and then, and leave the relay if that succeeds.
"""

import asyncio
from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from peeropt_agent.peer import Path, Peer
from peeropt_proto.array_codec import Refused
from peeropt_proto.first_completed import first_completed
from peeropt_proto.transport import VERSION, Broken, Route, Stream, Transport, read_first
from peeropt_proto.v1.relay_pb2 import RelayAnswer, RelayRequest

_SECOND_DIAL_SECONDS = 1.0
_RETRY_SECONDS = (0.02, 1.0)
_RETRY_RELAYED_SECONDS = 30.0  # at most
_HEAD_START_SECONDS = 2.0  # for a dial that a firewall leaves unanswered


@dataclass(frozen=True)
class Reach:
    """An agent's means of reaching its neighbours."""

    transport: Transport
    listens: bool
    relay: str | None  # the coordinator's address, if it relays


class Dialler:
    """`converse` greets the neighbour on a new stream, and returns when that has ended."""

    def __init__(
        self,
        reach: Reach,
        rank: int,
        peer: Peer,
        converse: Callable[[Peer, Stream, Path], Awaitable[None]],
    ) -> None:
        self._reach, self._rank, self._peer, self._converse = reach, rank, peer, converse
        self._dial_failed = asyncio.Event()

    async def maintain(self) -> None:
        """Until cancelled."""
        reach, peer = self._reach, self._peer
        if not (peer.address or reach.listens):
            peer.note_trouble(Path.DIRECT, "neither end listens")
        ways = [self._keep_dialling()] if peer.address else []
        ways += [self._fall_back(reach.relay)] if reach.relay else []
        await first_completed(*ways, asyncio.Event().wait())

    async def _keep_dialling(self) -> None:
        peer, delay = self._peer, _RETRY_SECONDS[0]
        patient = self._reach.listens and self._rank > peer.rank
        while True:
            await peer.not_direct.wait()
            if patient:
                await asyncio.sleep(_SECOND_DIAL_SECONDS)
                if peer.direct.is_set():
                    continue
            try:
                transport = self._reach.transport
                async with transport.dial(peer.address, Route.LINK, peer.name) as stream:
                    await self._converse(peer, stream, Path.DIRECT)
                delay = _RETRY_SECONDS[0]
            except (Broken, Refused) as error:
                trouble = f"cannot reach {peer.name} at {peer.address} ({error})"
                peer.note_trouble(Path.DIRECT, trouble)
                self._dial_failed.set()
            await asyncio.sleep(delay)
            delay = min(2.0 * delay, _RETRY_RELAYED_SECONDS if peer.relayed else _RETRY_SECONDS[1])

    async def _fall_back(self, relay: str) -> None:
        peer = self._peer
        while True:
            await peer.not_direct.wait()
            await first_completed(peer.direct.wait(), self._keep_tunnelling(relay))
            self._dial_failed.clear()

    async def _keep_tunnelling(self, relay: str) -> None:
        delay = _RETRY_SECONDS[0]
        if self._peer.address:
            await first_completed(self._dial_failed.wait(), asyncio.sleep(_HEAD_START_SECONDS))
        while True:
            try:
                await self._tunnel(relay)
                delay = _RETRY_SECONDS[0]
            except (Broken, Refused) as error:
                trouble = f"the relay does not lead to {self._peer.name} ({error})"
                self._peer.note_trouble(Path.RELAYED, trouble)
            await asyncio.sleep(delay)
            delay = min(2.0 * delay, _RETRY_SECONDS[1])

    async def _tunnel(self, relay: str) -> None:
        transport, peer, rank = self._reach.transport, self._peer, self._rank
        request = RelayRequest(
            version=VERSION,
            run=peer.link.run,
            epoch=peer.link.epoch,
            sender=rank,
            receiver=peer.rank,
        )
        async with transport.dial(relay, Route.RELAY, None) as carrier:
            await carrier.write(request.SerializeToString())
            if reason := (await read_first(carrier, RelayAnswer)).refusal:
                raise Refused(reason)
            stream = await transport.secure(carrier, peer.name, client=rank < peer.rank)
            await self._converse(peer, stream, Path.RELAYED)
