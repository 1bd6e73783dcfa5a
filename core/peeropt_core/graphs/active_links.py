"""The links that carry an algorithm's messages in each iteration, where they point or change.

They follow from the seed and the iteration alone. So both ends of a link know whether it is there,
and nobody waits for a message that will not come.
"""

import numpy as np

from peeropt_core.arrays import Array, Indices, Vector
from peeropt_core.graphs.mixing_row import MixingRow
from peeropt_core.graphs.place import LinkPattern


class ActiveLinks:
    """Draws a `LinkPattern`. Inside, agents are known by their position among its members."""

    def __init__(self, pattern: LinkPattern) -> None:
        self._pattern = pattern
        self._ranks = np.array(pattern.members)
        self._ends = np.searchsorted(self._ranks, np.reshape(pattern.links, (-1, 2)))
        self._weights = np.array(pattern.weights)

    def row(self, rank: int, t: int) -> MixingRow:
        """One agent's part in iteration t."""
        tails, heads, weights = self._arcs(t)
        at = self._pattern.members.index(rank)
        incoming = np.flatnonzero(heads == at)
        incoming = incoming[tails[incoming].argsort()]
        return MixingRow(
            rank,
            targets=tuple(sorted(self._ranks[heads[tails == at]].tolist())),
            sources=tuple(self._ranks[tails[incoming]].tolist()),
            weights=tuple(weights[incoming].tolist()),
            own_weight=max(1.0 - float(weights[incoming].sum()), 0.0),
        )

    def matrices(self, t: int) -> tuple[Array, Array]:
        """Iteration t's R, whose rows sum to 1, and C, whose columns do. Each is (N, N)."""
        tails, heads, weights = self._arcs(t)
        R = np.zeros((len(self._ranks),) * 2)
        R[heads, tails] = weights
        np.fill_diagonal(R, 1.0 - R.sum(axis=1))
        if not self._pattern.directed:
            return R, R
        C = np.eye(len(R))
        C[heads, tails] = 1.0
        return R, C / C.sum(axis=0)

    def _arcs(self, t: int) -> tuple[Indices, Indices, Vector]:
        """The sender and the receiver of each message, and the weight that the latter gives it."""
        pattern, ends, weights = self._pattern, self._ends, self._weights
        if pattern.schedule == "exponential":
            ends = _one_hop(len(self._ranks), t)
        if pattern.failure or pattern.schedule == "matching":
            rng = np.random.default_rng([pattern.seed, t, *b"links"])
            kept = np.flatnonzero(rng.random(len(ends)) >= pattern.failure)
            if pattern.schedule == "matching":
                kept = _matching(ends, rng.permutation(kept))
            ends, weights = ends[kept], weights[kept] if weights.size else weights
        if not pattern.directed and pattern.schedule != "exponential":
            ends, weights = np.concatenate([ends, ends[:, ::-1]]), np.tile(weights, 2)
        tails, heads = ends.T
        if not pattern.weights:
            weights = 1.0 / (1.0 + np.bincount(heads)[heads])
        return tails, heads, weights


def _one_hop(agents: int, t: int) -> Indices:
    """Each agent sends to the one 2^k places on, where k goes round with t."""
    tails = np.arange(agents if agents > 1 else 0)
    hop = 1 << (t - 1) % max((agents - 1).bit_length(), 1)
    return np.column_stack([tails, (tails + hop) % agents])


def _matching(ends: Indices, order: Indices) -> Indices:
    """Go through the links in this order, and take each whose ends are both still free."""
    taken, busy = [], set[int]()
    for link, pair in zip(order.tolist(), ends[order].tolist(), strict=True):
        if busy.isdisjoint(pair):
            busy.update(pair)
            taken.append(link)
    return np.array(taken, dtype=np.int64)
