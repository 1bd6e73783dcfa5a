"""Who is present, who may join, and at which rank."""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import count
from pathlib import PurePath

from peeropt_coordinator.journal import Journal
from peeropt_core.data.schema import Summary
from peeropt_core.formatting import name_some
from peeropt_core.graphs.spec import MAX_NAME
from peeropt_core.job.spec import Job
from peeropt_core.run_records import Cost, Ending
from peeropt_proto.v1 import coordinator_pb2 as pb


class Unwelcome(Exception):
    def __init__(self, reason: str, *, passing: bool = False) -> None:
        super().__init__(reason)
        self.passing = passing


@dataclass(eq=False)
class Connection:
    """One agent, for as long as one line to it lasts."""

    name: str
    token: str
    address: str
    send: Callable[[pb.FromCoordinator], None]
    hang_up: Callable[[], None]
    rank: int = -1
    epoch: int = 0  # that it is working on
    summary: Summary | None = None  # once it has read its data
    mustered: bool = False
    inventory: list[tuple[int, int]] | None = None  # (era, iteration), in answer to the muster
    links_up: set[int] = field(default_factory=set)
    model: list[bytes] = field(default_factory=list)
    finished: tuple[Ending, Cost] | None = None


class Roster:
    def __init__(self, job: Job, journal: Journal) -> None:
        self._job = job
        self._journal = journal
        self.present: dict[int, Connection] = {}

    def name(self, rank: int) -> str:
        known = self.present.get(rank) or self._journal.seats.get(rank)
        return known.name if known else self._journal.blueprint.name(rank)

    def names(self, ranks: list[int]) -> str:
        return name_some(map(self.name, ranks), 10)

    def ready(self) -> dict[int, Connection]:
        return {r: s for r, s in sorted(self.present.items()) if s.summary is not None}

    def rank_for(self, connection: Connection, shard: str) -> int:
        name, blueprint = connection.name, self._journal.blueprint
        if not 0 < len(name) <= MAX_NAME or not name.isprintable():
            raise Unwelcome(f"A name must have 1 to {MAX_NAME} printable characters.")
        for rank, other in self.present.items():
            if other.name == name:
                if other.token == connection.token:
                    return rank
                raise Unwelcome(
                    f"Another agent called {name!r} is connected. Give each its own --name.",
                    passing=True,
                )
        for rank, seat in self._journal.seats.items():
            if seat.name == name:
                return rank
        # A default name changes with the host, but the token travels with the state folder.
        for rank, seat in self._journal.seats.items():
            if seat.token == connection.token and not (blueprint.named or rank in self.present):
                return rank
        taken = self.present.keys() | self._journal.seats.keys()
        free = [rank for rank in range(blueprint.agents) if rank not in taken]
        files = [PurePath(path).name for path in self._job.data.shards or ()]
        matches = [rank for rank in free if blueprint.names[rank] == name]
        if not blueprint.named:
            matches += [rank for rank in free if files and files[rank] == shard] + free
        if matches:
            return matches[0]
        if free:
            raise Unwelcome(
                f"The job has no agent called {name!r}. Still missing: {self.names(free)}."
            )
        if self._job.recovery.on_loss != "continue" or not blueprint.open:
            raise Unwelcome(
                f"{name!r} is surplus: the run has its {blueprint.agents} agents. Others can join "
                'only with recovery.on_loss = "continue", on a graph that may be repaired.'
            )
        return next(rank for rank in count(blueprint.agents) if rank not in taken)
