"""What the coordinator must still know after a restart. It is saved before it is acted on."""

import msgspec

from peeropt_core.atomic_files import Folder, store
from peeropt_core.data.summary import Summary
from peeropt_core.errors import InputError
from peeropt_core.format_versions import decode_versioned
from peeropt_core.graphs.epoch_graph import Blueprint
from peeropt_core.run_records import FINAL, Cost, Ending, Event, Progress, RunRecord
from peeropt_core.timing import Timing

FORMAT = 1
JOURNAL = "journal.json"

_MAX_HISTORY = 20_000
_MAX_EVENTS = 2000


class AgentRecord(msgspec.Struct):
    """An agent as it was when it last began an epoch."""

    name: str
    token: str
    address: str
    summary: Summary


class Journal(msgspec.Struct):
    format: int
    run: int
    job: str  # digest
    blueprint: Blueprint
    # By rank, the lost included.
    agents: dict[int, AgentRecord] = msgspec.field(default_factory=dict, name="seats")
    members: list[int] = []
    edges: list[tuple[int, int]] = []
    dead_links: list[tuple[int, int]] = []
    relayed_links: list[tuple[int, int]] = []  # when they were last up
    epoch: int = 0
    era: int = 0
    era_iteration: int = 0  # at which the era began
    recoveries: int = 0
    seconds: float = 0.0
    earlier_cost: Cost = Cost()  # of the eras before this one
    final_cost: Cost | None = None
    overhead_messages: int = 0
    overhead_bytes: int = 0
    timing: dict[int, dict[int, Timing]] = {}  # by rank and epoch
    history: list[Progress] = []
    events: list[Event] = []
    ending: Ending | None = None
    missing: list[int] = []  # at the ending
    bad_input: bool = False
    has_model: bool = False

    @classmethod
    def load(cls, folder: Folder) -> "Journal | None":
        if JOURNAL not in folder.names():
            return None
        where = f"{folder}/{JOURNAL}"
        try:
            return decode_versioned(folder.read(JOURNAL), cls, FORMAT, where)
        except (OSError, msgspec.DecodeError) as error:
            raise InputError(f"Cannot read {where} ({error}). Start the run afresh.") from None

    def save(self, folder: Folder) -> None:
        store(folder, JOURNAL, msgspec.json.encode(self))

    @property
    def iteration(self) -> int:
        return self.history[-1].iteration if self.history else 0

    @property
    def cost(self) -> Cost:
        reported = [self.earlier_cost, *(progress.cost for progress in self.history[-1:])]
        return self.final_cost or max(reported, key=lambda cost: sum(cost.messages))

    @property
    def over(self) -> bool:
        """Whether nothing is left to resume."""
        return self.ending is not None and self.ending.status in FINAL

    @property
    def resumable(self) -> bool:
        """Whether it was stopped or has failed, so that its agents have been sent home."""
        return self.ending is not None and not self.over

    def timing_of(self, rank: int) -> Timing:
        return sum(self.timing.get(rank, {}).values(), Timing())

    def add_progress(self, progress: Progress) -> None:
        if len(self.history) >= _MAX_HISTORY:
            del self.history[1::2]
        self.history.append(progress)

    def add_event(self, event: Event) -> None:
        if len(self.events) >= _MAX_EVENTS:
            del self.events[_MAX_EVENTS // 2]  # how it began and how it is going matter most
        self.events.append(event)

    def rewind(self, iteration: int, new_era: bool, from_checkpoints: bool) -> None:
        """Forget the sync points that the new epoch will hold again, but not what they cost."""
        spent = self.cost
        repeats = new_era or not from_checkpoints  # a resumed sync point is not held again
        self.history = [p for p in self.history if p.iteration <= iteration - repeats]
        if new_era:
            self.era, self.era_iteration, self.earlier_cost = self.epoch, iteration, spent
        else:
            self.overhead_messages += max(0, sum(spent.messages) - sum(self.cost.messages))
            self.overhead_bytes += max(0, sum(spent.bytes) - sum(self.cost.bytes))

    def outcome(self) -> RunRecord:
        assert self.ending is not None
        return RunRecord(
            self.ending,
            self.history,
            self.cost,
            self.seconds,
            names={rank: record.name for rank, record in sorted(self.agents.items())},
            edges=self.edges,
            lost=sorted(self.agents.keys() - self.members),
            missing=self.missing,
            dead_links=self.dead_links,
            relayed_links=sorted({*self.relayed_links} & {*self.edges}),
            recoveries=self.recoveries,
            events=self.events,
            overhead_messages=self.overhead_messages,
            overhead_bytes=self.overhead_bytes,
            timing={rank: self.timing_of(rank) for rank in self.agents},
        )
