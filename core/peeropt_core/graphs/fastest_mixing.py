"""Boyd, Diaconis and Xiao, "Fastest mixing Markov chain on a graph", by a barrier method.

With B the incidence matrix, W = I - B diag(w) Bᵀ and J = 11ᵀ/n:

    minimise s   subject to   -sI ⪯ W - J ⪯ sI,   w ≥ 0,   diag(W) ≥ 0

Every iterate is strictly feasible, so the weights are valid wherever the search ends.
"""

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from peeropt_core.arrays import Array, Indices, Vector

# Each Newton step factors a dense matrix with a row per link.
MAX_AGENTS = 200
MAX_LINKS = 1_000

_ACCURACY = 1e-5  # of the spectral gap, relative
_MOST_STEPS = 300


def fastest_mixing(n: int, ends: Indices, start: Vector) -> Vector:
    """`start` are positive weights that leave a positive diagonal."""
    barrier = _Barrier(n, ends)
    x = np.append(start / 2, 1.0)  # the weights, then s
    constraints = 3 * n + len(ends)
    t = float(constraints)
    for _ in range(_MOST_STEPS):
        gradient, hessian = barrier.derivatives(x)
        gradient[-1] += t
        try:
            step = -cho_solve(cho_factor(hessian, overwrite_a=True), gradient)
        except LinAlgError:  # so near the boundary that doubles can do no better
            break
        decrement = -gradient @ step
        length, here = 1.0, barrier.value(x)
        while barrier.value(x + length * step) - here > -length * (t * step[-1] + decrement / 10):
            length /= 2
            if length < 1e-9:
                return x[:-1]
        x = x + length * step
        if decrement < 1:  # near the central path, where s is within constraints/t of its least
            if constraints / t <= _ACCURACY * (1 - x[-1]):
                break
            t *= 8
    return x[:-1]


class _Barrier:
    """-log det(sI - W + J) - log det(sI + W - J) - Σ log w - Σ log diag(W), at x = (w, s)."""

    def __init__(self, n: int, ends: Indices) -> None:
        self._n = n
        self._low, self._high = ends.T

    def value(self, x: Vector) -> float:
        own, slacks = self._slacks(x)
        if x[:-1].min() <= 0 or own.min() <= 0:
            return np.inf
        try:
            roots = [np.linalg.cholesky(slack).diagonal() for slack in slacks]
        except LinAlgError:
            return np.inf
        return -float(2 * np.log(roots).sum() + np.log(x[:-1]).sum() + np.log(own).sum())

    def derivatives(self, x: Vector) -> tuple[Vector, Array]:
        w, low, high = x[:-1], self._low, self._high
        own, slacks = self._slacks(x)
        gradient, hessian = np.zeros(len(x)), np.zeros((len(x), len(x)))
        gradient[:-1] = 1 / own[low] + 1 / own[high] - 1 / w
        curvature = np.diag(own**-2)
        touching = curvature[:, low] + curvature[:, high]
        hessian[:-1, :-1] = touching[low] + touching[high] + np.diag(w**-2)
        for sign, slack in zip((1, -1), slacks, strict=True):
            inverse = np.linalg.inv(slack)
            PB = inverse[:, low] - inverse[:, high]
            BPB = PB[low] - PB[high]
            gradient[:-1] -= sign * BPB.diagonal()
            gradient[-1] -= inverse.trace()
            hessian[:-1, :-1] += BPB**2
            hessian[:-1, -1] += sign * (PB**2).sum(axis=0)
            hessian[-1, -1] += (inverse**2).sum()
        hessian[-1, :-1] = hessian[:-1, -1]
        return gradient, hessian

    def _slacks(self, x: Vector) -> tuple[Vector, tuple[Array, Array]]:
        W = np.zeros((self._n, self._n))
        W[self._low, self._high] = W[self._high, self._low] = x[:-1]
        own = 1 - W.sum(axis=1)
        centred = W + np.diag(own) - 1 / self._n
        bound = x[-1] * np.eye(self._n)
        return own, (bound - centred, bound + centred)
