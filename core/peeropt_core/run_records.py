"""What a run reports: plain values that travel as JSON."""

from collections.abc import Iterable
from typing import Any, Literal

import msgspec

from peeropt_core.timing import Straggler, Timing, straggler_among

Status = Literal["converged", "max_iterations", "diverged", "failed", "stopped"]
FINAL: tuple[Status, ...] = ("converged", "max_iterations", "diverged")  # the rest can be resumed

AgentState = Literal["missing", "loading", "waiting", "working", "finished", "lost"]
LinkState = Literal["up", "relayed", "down", "dead"]  # a relayed link is up too


class Cost(msgspec.Struct, frozen=True):
    """Messages and serialized bytes between agents, by `network.Purpose`, and row gradients."""

    messages: tuple[int, int, int] = (0, 0, 0)
    bytes: tuple[int, int, int] = (0, 0, 0)
    row_gradients: int = 0

    def flat(self) -> list[int]:
        return [*self.messages, *self.bytes, self.row_gradients]

    @classmethod
    def from_flat(cls, counts: list[int]) -> "Cost":
        m, b = counts[:3], counts[3:6]
        return cls((m[0], m[1], m[2]), (b[0], b[1], b[2]), counts[6])

    def __add__(self, other: "Cost") -> "Cost":
        return Cost.from_flat([a + b for a, b in zip(self.flat(), other.flat(), strict=True)])


class Progress(msgspec.Struct, frozen=True):
    """The state of the whole network at one sync point."""

    iteration: int
    objective: float
    residual: float
    certificate: str
    scale: float  # converged means residual ≤ tolerance · scale
    consensus_error: float  # the root mean square distance of the iterates from the answer
    cost: Cost
    note: str | None = None
    seconds: float = 0.0  # stamped by the driver

    @property
    def gap(self) -> float | None:
        return None if self.certificate == "stationarity" else self.residual

    def __str__(self) -> str:
        measure = "stationarity" if self.gap is None else "gap"
        return (
            f"iteration {self.iteration:,}  objective {self.objective:.8g}  "
            f"{measure} {self.residual:.2e}"
        )


class Ending(msgspec.Struct, frozen=True):
    """How the agents' loop ended."""

    status: Status
    message: str | None = None
    options: dict[str, Any] = {}  # the algorithm's, with derived values
    check_every: int | None = None
    warnings: tuple[str, ...] = ()


class Event(msgspec.Struct, frozen=True):
    """Something that happened to the network, for the timeline."""

    seconds: float
    iteration: int
    kind: str
    text: str


def is_masked(events: Iterable[Event]) -> bool:
    """Whether a site's policy has turned masked sums on in the run that has these events."""
    return any(event.kind == "masked" for event in events)


class AgentView(msgspec.Struct, frozen=True):
    rank: int
    name: str
    state: AgentState
    address: str | None = None
    reason: str | None = None  # why it is missing or lost, where that is known
    timing: Timing = Timing()


def straggler_of(agents: Iterable[AgentView]) -> Straggler | None:
    """Of those that are still members, and have begun."""
    members = (agent for agent in agents if agent.state != "lost" and agent.timing.computing)
    return straggler_among({agent.name: agent.timing for agent in members})


class LinkView(msgspec.Struct, frozen=True):
    a: int
    b: int
    state: LinkState
    reason: str | None = None


class View(msgspec.Struct, frozen=True):
    """A run under way, as the coordinator sees it."""

    phase: str  # joining, running, recovering, or the status that it ended with
    algorithm: str
    epoch: int
    seconds: float
    agents: list[AgentView]
    links: list[LinkView]
    history: list[Progress]
    events: list[Event]
    one_way_links: tuple[tuple[int, int], ...] = ()  # each from its first agent to its second


class RunRecord(msgspec.Struct, frozen=True):
    """A whole run, as either driver hands it over. The model goes beside it."""

    ending: Ending
    history: list[Progress]
    cost: Cost
    seconds: float
    names: dict[int, str]  # by rank, of every agent that took part
    edges: list[tuple[int, int]]
    lost: list[int] = []
    missing: list[int] = []  # expected, and absent when the run failed or was stopped
    dead_links: list[tuple[int, int]] = []
    relayed_links: list[tuple[int, int]] = []
    recoveries: int = 0
    events: list[Event] = []
    # Greetings, bare acknowledgements, frames sent again and work undone, as far as reported.
    overhead_messages: int = 0
    overhead_bytes: int = 0
    timing: dict[int, Timing] = {}  # by rank; the simulator has none
