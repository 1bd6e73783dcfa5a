"""One random edge an iteration, which all agents draw alike."""

from typing import Any

from peeropt_core.algorithms.base import Algorithm


def partner(algorithm: Algorithm[Any], t: int) -> int | None:
    """The other end of iteration t's edge, if this agent is on it."""
    edges, rank = algorithm.net.place.edges, algorithm.net.rank
    if not edges:
        return None
    i, j = edges[algorithm.random(t, shared=True).integers(len(edges))]
    return j if rank == i else i if rank == j else None
