"""The job's [network] section."""

from collections import Counter
from enum import IntEnum
from typing import Annotated, Literal

import msgspec

from peeropt_core.errors import InputError
from peeropt_core.job_section import Count, Positive, Section

# The spectrum takes a dense eigendecomposition: about a second at this size.
MAX_AGENTS = 2_000
MAX_LINKS = 500_000
MAX_NAME = 100
# Where links point or change, a default step is found by trials on dense matrices of this order.
MAX_PATTERNED_AGENTS = 500

_OPTIONS = {"probability": "erdos-renyi", "reach": "geometric", "degree": "regular"}


LinkSchedule = Literal["matching", "exponential"]


class Graphs(IntEnum):
    """The kinds of network that an algorithm's theory may cover. Each includes those before it."""

    FIXED = 0  # one symmetric W throughout
    CHANGING = 1  # another doubly stochastic W in each iteration
    DIRECTED = 2  # one-way links, which may change too


class NetworkSpec(Section, frozen=True):
    """The graph comes from at most one of `topology`, `edges` and the file `graph`."""

    agents: Count | None = None
    names: tuple[str, ...] | None = None
    topology: str | None = None
    probability: Annotated[float, msgspec.Meta(gt=0, le=1)] | None = None
    reach: Positive | None = None
    degree: Count | None = None
    edges: tuple[tuple[int | str, int | str], ...] | None = None
    graph: str | None = None
    weights: str = "metropolis"
    repair: bool | None = None
    directed: bool = False
    link_failure: Annotated[float, msgspec.Meta(ge=0, lt=1)] = 0.0
    schedule: LinkSchedule | None = None
    insist: bool = False

    def __post_init__(self) -> None:
        given = [key for key in ("topology", "edges", "graph") if getattr(self, key) is not None]
        if len(given) > 1:
            raise InputError(
                f"network.{given[0]} and network.{given[1]} both describe the graph. Keep one."
            )
        for key, topology in _OPTIONS.items():
            if getattr(self, key) is not None and self.topology != topology:
                raise InputError(
                    f'network.{key} belongs to topology = "{topology}". Choose that, or remove it.'
                )
        if self.names is not None:
            check_names(self.names, "network.names")
        self._check_pattern()

    @property
    def kind(self) -> Graphs:
        if self.directed:
            return Graphs.DIRECTED
        return Graphs.CHANGING if self.link_failure or self.schedule else Graphs.FIXED

    def _check_pattern(self) -> None:
        if (self.directed or self.schedule) and self.weights != "metropolis":
            raise InputError(
                "On a directed graph or a schedule, an agent weighs all that it hears alike. "
                "Remove network.weights."
            )
        if self.schedule == "matching" and self.directed:
            raise InputError("The pairs of a matching talk both ways. Remove network.directed.")
        if self.schedule != "exponential":
            return
        if self.edges is not None or self.graph or self.topology not in (None, "exponential"):
            raise InputError(
                'The exponential schedule runs on topology = "exponential". Remove the other '
                'graph, or use schedule = "matching".'
            )
        if self.link_failure and not self.directed:
            raise InputError(
                "The exponential schedule sends one way, so a failed link would shift the agents' "
                "mean. Set network.directed = true, or remove network.link_failure."
            )


def check_names(names: tuple[str, ...], source: str) -> None:
    if not names:
        raise InputError(f"{source} names no agent. Give at least one.")
    for name, times in Counter(names).items():
        if not 0 < len(name) <= MAX_NAME or name != name.strip() or not name.isprintable():
            raise InputError(
                f"{source} has the name {name[: MAX_NAME + 1]!r}. A name is 1 to {MAX_NAME} "
                "printable characters, with no space at either end."
            )
        if times > 1:
            raise InputError(f"{source} has {name!r} {times} times. Give each agent its own name.")


def check_size(agents: int, links: float = 0) -> None:
    if not 1 <= agents <= MAX_AGENTS:
        raise InputError(f"A network may have 1 to {MAX_AGENTS:,} agents, not {agents:,}.")
    if links > MAX_LINKS:
        raise InputError(
            f"A network may have {MAX_LINKS:,} links, not {links:,.0f}. Choose a sparser graph."
        )
