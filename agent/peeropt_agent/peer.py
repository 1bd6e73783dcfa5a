"""What an agent knows of one neighbour: their link, and the streams that carry it just now."""

import asyncio
from collections.abc import Callable
from enum import Enum

from peeropt_proto.reliable_link import ReliableLink
from peeropt_proto.v1.coordinator_pb2 import LinkState, Neighbour


class Path(Enum):
    DIRECT = "direct"
    RELAYED = "relayed"


class Bell:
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


class Peer:
    def __init__(
        self, neighbour: Neighbour, link: ReliableLink, tell: Callable[[LinkState], None]
    ) -> None:
        self.rank, self.name = neighbour.rank, neighbour.name
        self.address = neighbour.address  # empty if it does not listen
        self.link = link
        self.writers: list[Bell] = []  # one for each stream; the last is in use
        self.taken = asyncio.Event()  # a message has left the inbox
        self.direct, self.not_direct = asyncio.Event(), asyncio.Event()  # each the other's reverse
        self.not_direct.set()
        self._paths: list[Path] = []
        self._troubles: dict[Path, str] = {}
        self._tell, self._told = tell, self.state

    @property
    def state(self) -> LinkState:
        reason = "; ".join(self._troubles[path] for path in Path if path in self._troubles)
        return LinkState(
            epoch=self.link.epoch,
            neighbour=self.rank,
            up=bool(self.writers),
            reason="" if self.writers else reason or "not connected yet",
            relayed=self.relayed,
        )

    @property
    def relayed(self) -> bool:
        return bool(self.writers) and Path.DIRECT not in self._paths

    def add_stream(self, path: Path) -> Bell:
        """It takes over the writing, and its bell rings when there is more to write."""
        self.writers.append(writer := Bell())
        self._paths.append(path)
        self._troubles.pop(path, None)
        self.link.rewind()
        self._changed()
        return writer

    def remove_stream(self, writer: Bell, reason: str) -> None:
        place = self.writers.index(writer)
        del self.writers[place]
        path = self._paths.pop(place)
        if not self.writers:
            self._troubles[path] = reason
        elif place == len(self.writers):  # it was in use
            self.link.rewind()
            self.writers[-1].ring()
        self._changed()

    def note_trouble(self, path: Path, reason: str) -> None:
        self._troubles[path] = reason
        self._changed()

    def _changed(self) -> None:
        direct = Path.DIRECT in self._paths
        (self.direct if direct else self.not_direct).set()
        (self.not_direct if direct else self.direct).clear()
        if (state := self.state) != self._told:
            self._told = state
            self._tell(state)
