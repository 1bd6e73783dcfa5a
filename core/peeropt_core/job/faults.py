"""The job's [recovery] section and its [[faults]]."""

from collections.abc import Iterable, Sequence
from typing import Literal

from peeropt_core.errors import InputError
from peeropt_core.formatting import name_some
from peeropt_core.job_section import Natural, NonNegative, Positive, Section

Kind = Literal[
    "kill",
    "pause",
    "partition",
    "cut",
    "reset",
    "delay",
    "throttle",
    "kill-coordinator",
    "corrupt-checkpoint",
]

_TARGETS: dict[Kind, tuple[str, ...]] = {
    "kill": ("agent",),
    "pause": ("agent",),
    "corrupt-checkpoint": ("agent",),
    "partition": ("groups", "link", "agent"),
    "cut": ("link",),
    "reset": ("link", "agent"),
    "delay": ("link", "agent", "nothing"),
    "throttle": ("link", "agent", "nothing"),
    "kill-coordinator": ("nothing",),
}
NETWORK: tuple[Kind, ...] = ("partition", "cut", "reset", "delay", "throttle")

DEFAULT_LATENCY = 0.05
DEFAULT_RATE = 100_000.0

Way = tuple[int, int]  # one direction of a link: from, to


class Recovery(Section, frozen=True):
    on_loss: Literal["wait", "continue"] = "wait"
    patience: Positive = 60.0
    join_patience: Positive = 900.0
    checkpoint_seconds: NonNegative | None = None  # default: paced by what a checkpoint costs


class Fault(Section, frozen=True):
    """Agents are given by rank. A network fault on an agent hits all its links, on none, all."""

    kind: Kind
    at: Natural
    agent: Natural | None = None
    link: tuple[Natural, Natural] | None = None
    groups: tuple[tuple[Natural, ...], ...] | None = None
    seconds: NonNegative | None = None
    latency: NonNegative | None = None  # of a delay, in seconds each way
    jitter: NonNegative | None = None
    rate: Positive | None = None  # of a throttle, in bytes a second each way

    def __post_init__(self) -> None:
        given = [key for key in ("agent", "link", "groups") if getattr(self, key) is not None]
        allowed = _TARGETS[self.kind]
        if len(given) > 1 or (given[0] if given else "nothing") not in allowed:
            raise InputError(f"A {self.kind} fault is aimed at {' or '.join(allowed)}.")
        for key, kind in (("latency", "delay"), ("jitter", "delay"), ("rate", "throttle")):
            if getattr(self, key) is not None and self.kind != kind:
                raise InputError(f"Only a {kind} fault has a {key}, not a {self.kind}.")
        if len(set(self.ranks)) < len(self.ranks):
            raise InputError(f"A {self.kind} fault names an agent twice. Name each once.")

    @property
    def ranks(self) -> list[int]:
        named = [*(self.link or ()), *(rank for group in self.groups or () for rank in group)]
        return named if self.agent is None else [self.agent]

    def ways(self, edges: Iterable[tuple[int, int]]) -> frozenset[Way]:
        """What it hits of a graph. Raises InputError for a network fault that hits nothing."""
        if self.kind not in NETWORK:
            return frozenset()
        ways = [way for a, b in edges for way in ((a, b), (b, a))]
        if self.kind == "cut":
            ways = [way for way in ways if way == self.link]
        elif self.groups is not None:
            group = {rank: at for at, ranks in enumerate(self.groups) for rank in ranks}
            ways = [(a, b) for a, b in ways if group.get(a) != group.get(b)]
        else:
            ways = [way for way in ways if all(rank in way for rank in self.ranks)]
        if not ways:
            what = f"link {list(self.link)}" if self.link else "link for it to hit"
            raise InputError(
                f"The {self.kind} at iteration {self.at} cannot happen: the graph has no {what}. "
                "See the links with peeropt topology."
            )
        return frozenset(ways)

    def target(self, names: Sequence[str]) -> str:
        if self.link is not None:
            return (" → " if self.kind == "cut" else " – ").join(names[rank] for rank in self.link)
        if self.groups is not None:
            return " | ".join(name_some((names[r] for r in group), 4) for group in self.groups)
        if self.agent is not None:
            return names[self.agent]
        return "all links" if self.kind in NETWORK else "the coordinator"
