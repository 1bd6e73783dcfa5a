"""Who is present, who may join, and at which rank."""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import count
from pathlib import PurePath

from peeropt_coordinator.hello_checks import Unwelcome, namesake
from peeropt_coordinator.journal import Journal
from peeropt_core.data.summary import Summary
from peeropt_core.formatting import name_some
from peeropt_core.job.spec import Job
from peeropt_core.run_records import Cost, Ending
from peeropt_proto.v1 import coordinator_pb2 as pb


@dataclass(eq=False)
class Connection:
    """One agent, for as long as one line to it lasts."""

    name: str
    token: str
    address: str
    send: Callable[[pb.FromCoordinator], None]
    hang_up: Callable[[], None]
    shard: str = ""  # the base name of its data file
    rank: int = -1
    epoch: int = 0  # that it is working on
    summary: Summary | None = None  # once it has read its data
    wants_masks: bool = False
    mustered: bool = False
    inventory: list[tuple[int, int]] | None = None  # (era, iteration), in answer to the muster
    links_up: set[int] = field(default_factory=set)
    finished: tuple[Ending, Cost] | None = None


@dataclass(frozen=True)
class Departure:
    """Who last held a rank that is empty, and why it went. The reason never quotes data."""

    name: str
    reason: str


class Roster:
    def __init__(self, job: Job, journal: Journal) -> None:
        self._job = job
        self._journal = journal
        self.present: dict[int, Connection] = {}
        self.departures: dict[int, Departure] = {}

    def name(self, rank: int) -> str:
        known = self.present.get(rank) or self._journal.agents.get(rank)
        last = known or self.departures.get(rank)
        return last.name if last else self._journal.blueprint.name(rank)

    def names(self, ranks: list[int]) -> str:
        """For a message, each with the reason why it is away, where that is known."""
        reasons = {rank: f" ({gone.reason})" for rank, gone in self.departures.items()}
        return name_some((self.name(rank) + reasons.get(rank, "") for rank in ranks), 10)

    def add(self, connection: Connection) -> None:
        self.present[connection.rank] = connection
        self.departures.pop(connection.rank, None)

    def remove(self, connection: Connection, reason: str) -> bool:
        """False if it has been removed before, or another connection has taken its rank."""
        if self.present.get(connection.rank) is not connection:
            return False
        del self.present[connection.rank]
        self.departures[connection.rank] = Departure(connection.name, reason)
        return True

    def order_by_name(self) -> list[Connection]:
        """Once all are there, make the ranks independent of who came first. Gives those moved."""
        if self._journal.epoch or len(self.present) != self._journal.blueprint.agents:
            return []
        unplaced = sorted(self.present.values(), key=lambda connection: connection.name)
        placed: dict[int, Connection] = {}
        for fits in (self._name_fits, self._shard_fits, lambda rank, connection: True):
            for rank in sorted(self.present.keys() - placed.keys()):
                if taker := next((c for c in unplaced if fits(rank, c)), None):
                    placed[rank] = taker
                    unplaced.remove(taker)
        moved = [connection for rank, connection in placed.items() if connection.rank != rank]
        for rank, connection in placed.items():
            connection.rank, self.present[rank] = rank, connection
        return moved

    def _name_fits(self, rank: int, connection: Connection) -> bool:
        return self._journal.blueprint.names[rank] == connection.name

    def _shard_fits(self, rank: int, connection: Connection) -> bool:
        shards = self._job.data.shards
        return shards is not None and PurePath(shards[rank]).name == connection.shard

    def ready(self) -> dict[int, Connection]:
        return {r: c for r, c in sorted(self.present.items()) if c.summary is not None}

    def rank_for(self, connection: Connection) -> int:
        """Before the first epoch it may yet be changed by `order_by_name`."""
        name, blueprint = connection.name, self._journal.blueprint
        for rank, other in self.present.items():
            if other.name == name:
                if other.token == connection.token:
                    return rank
                raise namesake(name)
        for rank, record in self._journal.agents.items():
            if record.name == name:
                return rank
        # A default name changes with the host, but the token travels with the state folder.
        for rank, record in self._journal.agents.items():
            if record.token == connection.token and not (blueprint.named or rank in self.present):
                return rank
        taken = self.present.keys() | self._journal.agents.keys()
        free = [rank for rank in range(blueprint.agents) if rank not in taken]
        matches = [rank for rank in free if self._name_fits(rank, connection)]
        if not blueprint.named:
            matches += [rank for rank in free if self._shard_fits(rank, connection)]
            # A rank that another has left goes last, so that its reason stays in view.
            matches += sorted(free, key=lambda r: (self.name(r) != name, r in self.departures))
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
