"""Random agents and edges that all agents draw alike in each iteration, without a message."""

from functools import lru_cache
from typing import Any

import numpy as np

from peeropt_core.algorithms.base import Algorithm
from peeropt_core.graphs.place import Place

# Most agents only look on in most iterations, and a new generator would be all their work.
_BATCH = 1024


def members_of(place: Place) -> list[int]:
    """All agents' ranks in order, for a method with `needs_edges`."""
    return sorted({place.rank, *(rank for edge in place.edges for rank in edge)})


def partner(algorithm: Algorithm[Any], t: int) -> int | None:
    """The other end of iteration t's edge, if this agent is on it."""
    edges, rank = algorithm.net.place.edges, algorithm.net.rank
    if not edges:
        return None
    i, j = edges[algorithm.random(t, shared=True).integers(len(edges))]
    return j if rank == i else i if rank == j else None


def shared_choice(options: list[int], seed: int, t: int) -> int:
    """One of `options`, each as likely as any other."""
    batch, at = divmod(t, _BATCH)
    return options[int(_uniform(seed, batch)[at] * len(options))]


@lru_cache(maxsize=4)
def _uniform(seed: int, batch: int) -> list[float]:
    draws: list[float] = np.random.default_rng([seed, batch, *b"choice"]).random(_BATCH).tolist()
    return draws
