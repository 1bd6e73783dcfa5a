"""An agent's line to the coordinator, dialled again whenever it breaks."""

import asyncio
import logging
from collections.abc import Awaitable, Callable

from peeropt_core.errors import InputError
from peeropt_proto.array_codec import Refused
from peeropt_proto.first_completed import first_completed
from peeropt_proto.outbox import Outbox
from peeropt_proto.transport import (
    Broken,
    Rejected,
    Route,
    Stream,
    Transport,
    parse,
    read_first,
)
from peeropt_proto.v1 import coordinator_pb2 as pb

log = logging.getLogger("peeropt.agent")

_RETRY_SECONDS = (0.05, 1.0)
_COMPLAIN_SECONDS = 10.0
_NAMESAKE_SECONDS = 15.0  # by then the coordinator has noticed if the namesake is dead


class CoordinatorClient:
    def __init__(
        self,
        transport: Transport,
        address: str,
        hello: Callable[[], pb.Hello],
        obey: Callable[[pb.FromCoordinator], Awaitable[None]],
        route: Route = Route.ATTEND,
    ) -> None:
        self._transport, self._address, self._route = transport, address, route
        self._hello, self._obey = hello, obey
        self._clock = asyncio.get_running_loop().time
        self._outbox: Outbox | None = None
        self._hung_up = asyncio.Event()
        self._parting = False
        self._refused_since: float | None = None
        self.down_since: float | None = self._clock()
        self.reason = "not dialled yet"

    def tell(self, message: pb.FromAgent) -> None:
        """Dropped while the line is down: on a new one the agent tells everything again."""
        if self._outbox is not None:
            self._outbox.put(message)

    async def tell_last(self, message: pb.FromAgent) -> None:
        """Wait a little for the coordinator to hang up, which shows that it has heard."""
        self._parting = True
        if self._outbox is not None:
            self.tell(message)
            await first_completed(self._hung_up.wait(), asyncio.sleep(2.0))

    def hang_up(self) -> None:
        if self._outbox is not None:
            self._outbox.close()

    async def maintain(self) -> None:
        delay, complained = _RETRY_SECONDS[0], self._clock() - _COMPLAIN_SECONDS + 2.0
        while not self._parting:
            try:
                async with self._transport.dial(self._address, self._route, None) as stream:
                    await self._converse(stream)
            except Rejected as error:
                raise InputError(
                    f"No trust with the coordinator at {self._address}: {error}"
                ) from None
            except (Broken, Refused) as error:
                self.reason = str(error)
            if self.down_since is None:
                self.down_since = complained = self._clock()
                delay = _RETRY_SECONDS[0]
            elif self._clock() - complained >= _COMPLAIN_SECONDS:
                complained = self._clock()
                log.warning("Waiting for the coordinator at %s: %s", self._address, self.reason)
            await asyncio.sleep(delay)
            delay = min(2.0 * delay, _RETRY_SECONDS[1])
        await asyncio.Event().wait()

    async def _converse(self, stream: Stream) -> None:
        await stream.write(pb.FromAgent(hello=self._hello()).SerializeToString())
        message = await read_first(stream, pb.FromCoordinator)
        self._heed_refusal(message)
        if not message.HasField("welcome" if self._route is Route.ATTEND else "assignment"):
            raise Refused("it did not answer as a coordinator does")
        self._outbox, self.down_since, self._refused_since = Outbox(), None, None
        self._hung_up.clear()
        try:
            await first_completed(self._read(stream, message), self._outbox.drain(stream))
        finally:
            self._outbox = None
            self._hung_up.set()

    async def _read(self, stream: Stream, message: pb.FromCoordinator) -> None:
        while True:
            await self._obey(message)
            message = parse(pb.FromCoordinator, await stream.read())
            self._heed_refusal(message)

    def _heed_refusal(self, message: pb.FromCoordinator) -> None:
        if not message.HasField("refusal"):
            return
        if self._refused_since is None:
            self._refused_since = self._clock()
        if message.refusal.passing and self._clock() - self._refused_since < _NAMESAKE_SECONDS:
            raise Refused(message.refusal.reason)
        raise InputError(f"The coordinator refused this agent. {message.refusal.reason}")
