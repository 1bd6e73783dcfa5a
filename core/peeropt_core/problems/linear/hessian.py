"""One agent's term of the pooled loss's Hessian: as a matrix, a diagonal or products."""

from collections.abc import Iterator

import numpy as np

from peeropt_core.arrays import Indices, Vector
from peeropt_core.losses import Multinomial
from peeropt_core.problems.feature_matrix import Features
from peeropt_core.problems.linear.empirical_risk import Risk
from peeropt_core.problems.linear.shard_loss import Operator

# A triangle of this order is 4 MB on the wire, and the root factorises it in milliseconds.
MAX_ORDER = 1024
# A row far on the wrong side has a slope but no curvature, and would ask for an endless step.
_LEAST_CURVATURE = 1e-8
_COLUMN_BLOCK = 1 << 20  # entries
# Shares of the diagonal that are added to it. The first is just above the rounding of the sums.
DAMPINGS = (1e-13, 1e-11, 1e-9, 1e-7, 1e-5, 1e-3, 1e-1, 1e1, 1e4)


class RowHessian:
    """Σ over the agent's rows of the loss's Hessian at scores z, on the chosen entries of u."""

    def __init__(self, risk: Risk, z: Vector, chosen: Indices | None = None) -> None:
        loss, self._outputs = risk.loss, risk.outputs
        self._A = risk.A
        self._entries = np.arange(risk.size) if chosen is None else chosen
        if chosen is not None:
            columns, places = np.unique(chosen // self._outputs, return_inverse=True)
            self._A = risk.A.select(columns)
            self._entries = places * self._outputs + chosen % self._outputs
        self._weights = loss.curvature(z)
        if not risk.quadratic:
            least = _LEAST_CURVATURE / risk.scale * loss.squared_slopes(loss.derivative(z))
            self._weights = np.maximum(self._weights, least)
        self._coupling = loss.coupling(z, self._weights)
        self._p = None  # a row's Hessian is its weights on the diagonal, and −ppᵀ off it
        if z.ndim == 2:
            self._p = Multinomial.probabilities(z) * np.sqrt(loss.row_weights)[:, None]

    def triangle(self, transform: Vector | None = None, *, single: bool = False) -> Vector:
        """The lower triangle, by rows. Single precision takes half the time.

        With a `transform` T of shape (width, rank), it is that of the features A·T, all chosen.
        """
        if self._p is None:
            H = gram(self._A, self._weights, transform, single=single)
            if self._coupling is not None:
                H -= operator_gram(self._A, self._coupling, transform)
            return lower_triangle(H)
        entries = (
            self._entries if transform is None else np.arange(transform.shape[1] * self._outputs)
        )
        columns, classes = np.divmod(entries, self._outputs)
        H = np.zeros((len(columns), len(columns)))
        for rows, block in _blocks(self._A, transform, len(columns)):
            spread = block[:, columns] * self._p[rows][:, classes]
            H -= spread.T @ spread
        # Within a class, p − p² would cancel.
        for k in np.unique(classes):
            own = np.flatnonzero(classes == k)
            A = self._A.select(columns[own]) if transform is None else self._A
            H[np.ix_(own, own)] = gram(A, self._weights[:, k], transform)
        return lower_triangle(H)

    def diagonal(self) -> Vector:
        return self._A.column_squares(self._weights).ravel()[self._entries]

    def times(self, v: Vector) -> Vector:
        full = np.zeros((self._A.width, *self._weights.shape[1:]))
        full.ravel()[self._entries] = v
        dz = self._A.dot(full)
        theta = self._weights * dz
        if self._coupling is not None:
            theta -= self._coupling(dz[:, None])[:, 0]
        if self._p is not None:
            moved = self._p * dz
            theta -= self._p * (moved.sum(axis=1, keepdims=True) - moved)
        return self._A.tdot(theta).ravel()[self._entries]


def gram(A: Features, weights: Vector, transform: Vector | None, *, single: bool = False) -> Vector:
    """(A·T)ᵀ·diag(weights)·(A·T). It takes a block of rows at a time, so A may stay sparse."""
    if transform is None:
        return A.gram(weights, single=single)
    total = np.zeros((transform.shape[1],) * 2)
    for rows, block in _blocks(A, transform, 0):
        block *= np.sqrt(weights[rows, None])
        total += block.T @ block
    return total


def operator_gram(A: Features, operator: Operator, transform: Vector | None) -> Vector:
    """(A·T)ᵀ·operator·(A·T). It takes a block of columns at a time, so A may stay sparse."""
    T = np.eye(A.width) if transform is None else transform
    total, width = np.empty((T.shape[1],) * 2), max(_COLUMN_BLOCK // A.rows, 1)
    for first in range(0, T.shape[1], width):
        columns = slice(first, first + width)
        total[:, columns] = T.T @ A.tdot(operator(A.dot(T[:, columns])))
    return total


def _blocks(A: Features, transform: Vector | None, width: int) -> Iterator[tuple[slice, Vector]]:
    for rows, block in A.blocks(width):
        yield rows, block if transform is None else block @ transform


def lower_triangle(H: Vector) -> Vector:
    lower: Vector = H[np.tri(len(H), dtype=bool)]
    return lower


def symmetric(triangle: Vector) -> Vector:
    """The inverse of `lower_triangle`."""
    order = int((2 * len(triangle)) ** 0.5)
    H, lower = np.empty((order, order)), np.tri(order, dtype=bool)
    H[lower] = H.T[lower] = triangle
    return H


def positive(diagonal: Vector) -> Vector:
    """A diagonal to divide by. Its zeros belong to empty columns, where any scale will do."""
    return np.where(diagonal > 1e-290, diagonal, diagonal.max(initial=0.0) or 1.0)


def damped(H: Vector) -> Vector:
    """H, made positive definite. Collinear features make it singular, and rounding indefinite."""
    diagonal = positive(H.diagonal())
    for damping in DAMPINGS:
        raised = H + np.diag(damping * diagonal)
        try:
            np.linalg.cholesky(raised)
        except np.linalg.LinAlgError:
            continue
        return raised
    return np.diag(diagonal)


def solve_scaled(H: Vector, b: Vector) -> Vector:
    """H⁻¹b, with H scaled to a unit diagonal so that the columns' units cost no digits."""
    unit = H.diagonal() ** -0.5
    solution: Vector = unit * np.linalg.solve(H * unit * unit[:, None], unit * b)
    return solution
