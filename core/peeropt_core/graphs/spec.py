"""The job's [network] section."""

from collections import Counter
from typing import Annotated

import msgspec

from peeropt_core.errors import InputError
from peeropt_core.job_section import Count, Positive, Section

# The spectrum takes a dense eigendecomposition: about a second at this size.
MAX_AGENTS = 2_000
MAX_LINKS = 500_000
MAX_NAME = 100

_OPTIONS = {"probability": "erdos-renyi", "reach": "geometric", "degree": "regular"}


class NetworkSpec(Section, frozen=True):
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
