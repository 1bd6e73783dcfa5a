"""What one agent is told about the network."""

import msgspec

from peeropt_core.graphs.graph import Edges
from peeropt_core.graphs.spec import LinkSchedule


class Spectrum(msgspec.Struct, frozen=True):
    """The second largest and the smallest eigenvalue of W; both 0 for a single agent.

    On a directed graph they are the second largest modulus and the smallest real part.
    """

    second: float
    smallest: float

    @property
    def gap(self) -> float:
        return 1.0 - max(abs(self.second), abs(self.smallest))


class LinkPattern(msgspec.Struct, frozen=True):
    """A whole graph whose links point one way, or change from one iteration to the next."""

    members: tuple[int, ...]  # ranks, ascending
    links: Edges  # from the first rank to the second, if `directed`
    weights: tuple[float, ...]  # of each link; empty where an agent weighs all it hears alike
    directed: bool
    failure: float  # the chance that a link is absent in an iteration
    schedule: LinkSchedule | None
    seed: int


class Place(msgspec.Struct, frozen=True):
    """Agents are known by rank. Ranks last for the whole run, so a loss leaves holes in them."""

    rank: int
    agents: int  # how many are present
    neighbours: tuple[int, ...]  # ascending
    weights: tuple[float, ...]  # W[rank, j] for each neighbour j
    own_weight: float
    degrees: tuple[int, ...]  # of each neighbour
    spectrum: Spectrum
    parent: int | None  # in the spanning tree; None at its root
    children: tuple[int, ...]  # ascending
    links: int  # in the whole graph
    edges: Edges = ()  # the whole graph, for the methods that ask for it
    pattern: LinkPattern | None = None  # None: every link works both ways in every iteration
