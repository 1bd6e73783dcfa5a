"""An offset for each user and each item, by ridge regression on all agents' ratings.

They minimise Σ (u_k + v_l − r_kl)² + ridge·(‖u‖² + ‖v‖²). The tree's root runs conjugate gradients
on the normal equations, and each product with their matrix is one pass.
"""

import numpy as np

from peeropt_core.arrays import Vector
from peeropt_core.data.kinds.ratings import Ratings
from peeropt_core.network import Message, Network

DEFAULT_RIDGE = 3.0  # as if each user and item had three more ratings, at the mean
_TOLERANCE = 1e-9
_MAX_PASSES = 1000


async def fit_biases(
    net: Network, ratings: Ratings, centred: Vector, shape: tuple[int, int], ridge: float
) -> tuple[Vector, Vector]:
    """u and v, on every agent. `centred` is r for each of this agent's `ratings`."""
    height, width = shape

    def by_id(values: Vector) -> Vector:
        sums = (
            np.bincount(ratings.rows, values, height),
            np.bincount(ratings.columns, values, width),
        )
        return np.concatenate(sums)

    root = _ConjugateGradients(ridge)
    counts = by_id(np.ones_like(centred))
    vector, solved = await net.total(by_id(centred), counts, then=root.start)
    while not solved[0]:
        product = by_id(vector[ratings.rows] + vector[height + ratings.columns])
        vector, solved = await net.total(product, then=root.step)
    return vector[:height], vector[height:]


class _ConjugateGradients:
    """Preconditioned by the diagonal. It answers with the next direction, or with the solution."""

    def __init__(self, ridge: float) -> None:
        self._ridge, self._passes = ridge, 0

    def start(self, right_side: Vector, counts: Vector) -> Message:
        self._diagonal = counts + self._ridge
        self._solution, self._residual = np.zeros_like(right_side), right_side
        self._direction = right_side / self._diagonal
        self._first = self._size = float(right_side @ self._direction)
        return self._answer()

    def step(self, product: Vector) -> Message:
        product = product + self._ridge * self._direction
        length = self._size / float(self._direction @ product)
        self._solution = self._solution + length * self._direction
        self._residual = self._residual - length * product
        scaled = self._residual / self._diagonal
        before, self._size = self._size, float(self._residual @ scaled)
        self._direction = scaled + self._size / before * self._direction
        self._passes += 1
        return self._answer()

    def _answer(self) -> Message:
        solved = self._size <= _TOLERANCE**2 * self._first or self._passes >= _MAX_PASSES
        return self._solution if solved else self._direction, np.array([float(solved)])
