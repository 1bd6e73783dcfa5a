"""Graphs whose links point one way. An arc (a, b) carries messages from a to b."""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy.sparse import coo_array

from peeropt_core.graphs.graph import Edge, Edges


def distinct(pairs: Iterable[Edge]) -> Edges:
    """Each arc once, sorted, and without self-loops."""
    return tuple(sorted({(a, b) for a, b in pairs if a != b}))


def both_ways(pairs: Iterable[Edge]) -> Edges:
    return distinct(arc for a, b in pairs for arc in ((a, b), (b, a)))


def strong_parts(nodes: Sequence[int], arcs: Edges) -> dict[int, int]:
    """A label for each of the ascending `nodes`, equal for those that can reach each other."""
    from scipy.sparse.csgraph import connected_components

    tails, heads = np.searchsorted(nodes, np.reshape(arcs, (-1, 2))).T.astype(np.int32)
    adjacency = coo_array((np.ones(len(arcs)), (tails, heads)), shape=(len(nodes),) * 2)
    _, labels = connected_components(adjacency, connection="strong")
    return dict(zip(nodes, labels.tolist(), strict=True))


def pair_without_path(nodes: Sequence[int], arcs: Edges) -> Edge | None:
    """Two nodes with no path from the first to the second. None if strongly connected."""
    part = strong_parts(nodes, arcs)
    with_exit = {part[a] for a, b in arcs if part[a] != part[b]}
    trapped = next(node for node in nodes if part[node] not in with_exit)
    return next(((trapped, node) for node in nodes if part[node] != part[trapped]), None)
