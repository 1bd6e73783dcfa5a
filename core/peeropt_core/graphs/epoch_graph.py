"""The network of one epoch: its links, mixing matrix and spanning tree."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
from msgspec.structs import replace
from scipy.sparse import csr_array

from peeropt_core.arrays import Matrix, Vector
from peeropt_core.errors import RunError
from peeropt_core.graphs.active_links import ActiveLinks
from peeropt_core.graphs.blueprint import Blueprint, LinkChanges, blueprint
from peeropt_core.graphs.graph import Edge, Edges, Graph, simple
from peeropt_core.graphs.place import LinkPattern, Place, Spectrum
from peeropt_core.graphs.repair import present_arcs, present_links
from peeropt_core.graphs.weights import RULES, directed_spectrum, mixing_matrix, spectrum

__all__ = ["Blueprint", "EpochGraph", "arrange", "blueprint"]


@dataclass(frozen=True, eq=False)
class EpochGraph:
    """The whole network as the coordinator knows it. An agent is told only its `place`."""

    members: tuple[int, ...]  # ranks, ascending
    edges: Edges  # of ranks
    W: Matrix  # with every link present; sparse, and indexed by position in `members`
    spectrum: Spectrum
    root: int  # a centre of the graph, so that no spanning tree is shallower
    depth: int
    diameter: int
    neighbours: Mapping[int, list[int]] = field(repr=False)  # ascending
    parents: Mapping[int, int] = field(repr=False)
    pattern: LinkPattern | None = field(repr=False)

    def place(self, rank: int, *, with_edges: bool = False) -> Place:
        near, at = self.neighbours[rank], self.members.index(rank)
        stored = slice(*self.W.indptr[at : at + 2])
        columns = (self.members[column] for column in self.W.indices[stored].tolist())
        row = dict(zip(columns, self.W.data[stored].tolist(), strict=True))
        return Place(
            rank=rank,
            agents=len(self.members),
            neighbours=tuple(near),
            weights=tuple(row.get(other, 0.0) for other in near),
            own_weight=row.get(rank, 0.0),
            degrees=tuple(len(self.neighbours[other]) for other in near),
            spectrum=self.spectrum,
            parent=self.parents.get(rank),
            children=tuple(other for other in near if self.parents.get(other) == rank),
            links=len(self.edges),
            edges=self.edges if with_edges else (),
            pattern=self.pattern,
        )


def arrange(
    blueprint: Blueprint, members: Iterable[int] | None = None, dead_links: Iterable[Edge] = ()
) -> EpochGraph:
    """Lay out `members`: by default, all. Ranks beyond the blueprint's are newcomers.

    Raises RunError if they cannot be connected.
    """
    everyone = tuple(range(blueprint.agents))
    ranks = everyone if members is None else tuple(sorted(set(members)))
    if not ranks:
        raise RunError("No agent is left. Start them again and resume the run.")
    dead, edges = simple(dead_links), blueprint.edges
    if dead or ranks != everyone:
        edges = present_links(blueprint, ranks, dead)

    ends = np.searchsorted(ranks, np.array(edges, dtype=np.int64).reshape(-1, 2))
    if blueprint.matrix is not None and (ranks, edges) == (everyone, blueprint.edges):
        weights = np.array(blueprint.matrix)
    else:
        weights = RULES[blueprint.rule](len(ranks), ends)
    pattern = _pattern(blueprint, ranks, edges, weights)
    if pattern and pattern.directed:
        W, _ = ActiveLinks(replace(pattern, failure=0.0, schedule=None)).matrices(0)
        eigenvalues = directed_spectrum(W)
    else:
        W = mixing_matrix(len(ranks), ends, weights)
        eigenvalues = spectrum(W)

    graph = Graph(ranks, edges)
    farthest = graph.eccentricities()
    root = min(ranks, key=farthest.__getitem__)
    return EpochGraph(
        members=ranks,
        edges=edges,
        W=csr_array(W),
        spectrum=eigenvalues,
        root=root,
        depth=farthest[root],
        diameter=max(farthest.values()),
        neighbours=graph.neighbours,
        parents=graph.tree(root),
        pattern=pattern,
    )


def _pattern(
    blueprint: Blueprint, ranks: tuple[int, ...], edges: Edges, weights: Vector
) -> LinkPattern | None:
    directed = blueprint.arcs is not None
    if not directed and blueprint.changes is None:
        return None
    changes = blueprint.changes or LinkChanges()
    schedule = changes.schedule
    if schedule == "exponential" and edges != blueprint.edges:  # its cycles are broken
        schedule = None if directed else "matching"
    return LinkPattern(
        members=ranks,
        links=present_arcs(blueprint, ranks, edges) if directed else edges,
        weights=() if directed or schedule else tuple(weights.tolist()),
        directed=directed,
        failure=changes.failure,
        schedule=schedule,
        seed=changes.seed,
    )
