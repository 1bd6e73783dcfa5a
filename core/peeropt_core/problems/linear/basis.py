"""A basis in which the features are orthonormal, found from sums alone.

Summing G = AᵀA squares A's condition number. But a factor of G with its small eigenvalues raised
still makes A far better conditioned, and a second sum in that basis then has QR's accuracy. That
is the idea of Fukaya et al., "Shifted Cholesky QR for computing the QR factorization of
ill-conditioned matrices". Eigenvectors take the place of Cholesky factors here, to find the rank.
"""

from dataclasses import dataclass, field

import numpy as np

from peeropt_core.arrays import Array, Indices, Vector
from peeropt_core.network import Message, Network
from peeropt_core.problems.linear.empirical_risk import EPSILON, Risk
from peeropt_core.problems.linear.hessian import (
    damped,
    gram,
    lower_triangle,
    positive,
    solve_scaled,
    symmetric,
)

# Beyond this condition number of A, a sum in A's own coordinates keeps under half of the digits.
_ILL_CONDITIONED = 1e4
_LEAST_EIGENVALUE = 1e-14  # as a share of the largest, in the first round
# Singular values, with each column in units of its size before centring. Below the first, a
# direction is the data's rounding and is left out. Below the second, its weight has few digits.
_ROUNDING = 1e-14
_COLLINEAR = 1e-12


def _empty() -> Vector:
    return np.zeros((0, 0))


@dataclass(frozen=True)
class Basis:
    """With G the weighted mean of aaᵀ over the rows, TᵀGT = I and G = RᵀR.

    The rank leaves out the directions in which columns are collinear to rounding.
    """

    # Known to every agent:
    aliased: Indices  # the columns of A whose weights the data cannot tell apart, or not see at all
    transform: Vector | None  # T if Hessians must be summed in this basis to keep their digits
    # Known to the root alone:
    T: Vector = field(default_factory=_empty)  # (width, rank)
    R: Vector = field(default_factory=_empty)  # (rank, width)
    gram: Vector = field(default_factory=_empty)  # G's triangle, as first summed
    error: float = 0.0  # a bound on ‖TᵀGT − I‖
    complete: bool = True  # whether all that the rank leaves out is exactly zero in every row

    def whitened(self, triangle: Vector, outputs: int) -> Vector:
        """TᵀHT for each class, from the mean of `RowHessian.triangle(transform)`."""
        if self.transform is not None:
            return symmetric(triangle)
        T = np.kron(self.T, np.eye(outputs)) if outputs > 1 else self.T
        whitened: Vector = T.T @ symmetric(triangle) @ T
        return whitened

    def solve(self, triangle: Vector | None, g: Vector) -> Vector:
        """H⁺g, where H is G if no triangle is given."""
        b = self.T.T @ g.reshape(len(self.T), -1)
        if triangle is not None and b.size:
            H = damped(self.whitened(triangle, b.shape[1]))
            b = solve_scaled(H, b.ravel()).reshape(b.shape)
        if b.shape[1] > 1:  # only the differences between classes matter
            b -= b.mean(axis=1, keepdims=True)
        solution: Vector = (self.T @ b).ravel()
        return solution


async def find_basis(risk: Risk, net: Network) -> Basis:
    """One pass, and a second where the features are ill-conditioned or collinear.

    Under a penalty strong enough to hide that, the basis holds only `gram`.
    """
    root = _Root(risk)

    def own(transform: Vector | None) -> Vector:
        return lower_triangle(gram(risk.A, risk.loss.row_weights, transform)) / risk.total_weight

    reply = await net.total(own(None), then=root.first)
    if len(reply) == 1:
        reply = await net.total(own(reply[0]), then=root.second)
    aliased, transform = reply
    return root.basis or Basis(aliased, transform if transform.size else None)


class _Root:
    """Answers a sum with (aliased, transform), or with (T,) to ask for another in that basis."""

    basis: Basis | None = None

    def __init__(self, risk: Risk) -> None:
        self._resolve = risk.weakly_penalised
        self._uncentred_sizes = risk.uncentred_sizes

    def first(self, triangle: Vector) -> Message:
        self._triangle, self._G = triangle, symmetric(triangle)
        if not self._resolve:
            self.basis = Basis(np.zeros(0, np.int64), None, gram=triangle)
            return self.basis.aliased, np.zeros(0)
        self._used = np.flatnonzero(self._G.diagonal() > 1e-290)
        values, vectors, unit = _eigen(self._G[np.ix_(self._used, self._used)])
        largest = values.max(initial=1.0)
        root = np.sqrt(np.maximum(values, _LEAST_EIGENVALUE * largest))
        self._T, self._R = unit[:, None] * vectors / root, root[:, None] * vectors.T / unit
        least = values.min(initial=1.0)
        if least * _ILL_CONDITIONED**2 < largest:
            return (self._widened(self._T),)
        return self._finish(self._T, self._R, 64.0 * EPSILON * largest / least)

    def second(self, triangle: Vector) -> Message:
        values, vectors, unit = _eigen(symmetric(triangle))
        root = np.sqrt(np.maximum(values, EPSILON**2))
        T = self._T @ (unit[:, None] * vectors / root)
        return self._finish(T, (root[:, None] * vectors.T / unit) @ self._R, 0.0)

    def _finish(self, T: Vector, R: Vector, error: float) -> Message:
        """Leave out the directions that are only rounding. `error` is that of T so far."""
        sizes = np.sqrt(self._G.diagonal()[self._used])
        raw = np.maximum(self._uncentred_sizes[self._used], sizes)
        aliased = np.ones(len(self._G), dtype=bool)
        aliased[self._used] = False
        # This bound on the condition number spares most designs the decomposition.
        if np.linalg.norm(raw[:, None] * T) * len(raw) ** 0.5 > 1.0 / _COLLINEAR:
            _, singular, directions = np.linalg.svd(R / raw)
            largest = max(singular[0], 1.0)
            aliased[self._used] = _involved(singular, directions, singular < _COLLINEAR * largest)
            if not (kept := singular > _ROUNDING * largest).all():
                T = directions[kept].T / singular[kept] / raw[:, None]
                R = singular[kept, None] * directions[kept] * raw
                error = 8.0 * EPSILON * largest / singular[kept].min(initial=1.0)
        condition = float(np.linalg.norm(sizes[:, None] * T))  # or within √width of it
        error += 8.0 * EPSILON * condition * len(raw) ** 0.5
        complete, columns = T.shape[1] == len(T), np.flatnonzero(aliased)
        T, R = self._widened(T), self._widened(R.T).T
        transform = T if condition > _ILL_CONDITIONED else None
        self.basis = Basis(columns, transform, T, R, self._triangle, error, complete)
        return columns, np.zeros(0) if transform is None else transform

    def _widened(self, by_column: Vector) -> Vector:
        """With a row of zeros for each column of A that is all zero."""
        wide = np.zeros((len(self._G), by_column.shape[1]))
        wide[self._used] = by_column
        return wide


def _eigen(G: Vector) -> tuple[Vector, Vector, Vector]:
    """The eigenvalues and eigenvectors of G scaled to a unit diagonal, and that scaling."""
    unit = positive(G.diagonal()) ** -0.5
    values, vectors = np.linalg.eigh(G * unit * unit[:, None])
    return values, vectors, unit


def _involved(singular: Vector, directions: Vector, flat: Array) -> Array:
    """For each column, whether the flat directions would not be flat without it."""
    loadings = np.linalg.norm(directions[flat], axis=0)
    # A column outside them picks up this much, by chance correlation with what is left in them.
    chance = np.linalg.norm(directions[~flat] / singular[~flat, None], axis=0)
    left = max(singular[flat].max(initial=0.0), 8.0 * EPSILON)
    involved: Array = loadings > np.minimum(4.0 * left * chance, 0.1)
    return involved
