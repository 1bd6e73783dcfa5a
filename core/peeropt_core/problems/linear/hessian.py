"""One agent's term of the pooled loss's Hessian: as a matrix, a diagonal or products."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from peeropt_core.arrays import Indices, Vector
from peeropt_core.losses import Multinomial

if TYPE_CHECKING:
    from peeropt_core.problems.linear.problem import LinearProblem

# A triangle of this order is 4 MB on the wire, and the root factorises it in milliseconds.
MAX_ORDER = 1024
# A row far on the wrong side has a slope but no curvature, and would ask for an endless step.
_LEAST_CURVATURE = 1e-8


class RowHessian:
    """Σ over the agent's rows of the loss's Hessian at scores z, on the chosen entries of x."""

    def __init__(self, problem: LinearProblem, z: Vector, chosen: Indices | None = None) -> None:
        loss, self._outputs = problem.loss, problem.outputs
        self._A = problem.A
        self._entries = np.arange(problem.size) if chosen is None else chosen
        if chosen is not None:
            columns, places = np.unique(chosen // self._outputs, return_inverse=True)
            self._A = problem.A.select(columns)
            self._entries = places * self._outputs + chosen % self._outputs
        least = _LEAST_CURVATURE / problem.scale * loss.derivative(z, problem.y) ** 2
        self._weights = np.maximum(loss.curvature(z, problem.y), least)
        self._p = Multinomial.probabilities(z) if z.ndim == 2 else None

    def triangle(self, *, single: bool = False) -> Vector:
        """The lower triangle, by rows. Single precision takes half the time."""
        if self._p is None:
            H = self._A.gram(self._weights, single=single)
        else:
            H = self._between_classes(self._p)
        lower: Vector = H[np.tri(len(H), dtype=bool)]
        return lower

    def _between_classes(self, p: Vector) -> Vector:
        columns, classes = np.divmod(self._entries, self._outputs)
        H = np.zeros((len(columns), len(columns)))
        for rows, block in self._A.blocks(len(columns)):
            spread = block[:, columns] * p[rows][:, classes]
            H -= spread.T @ spread
        # Within a class, p − p² would cancel.
        for k in np.unique(classes):
            own = np.flatnonzero(classes == k)
            H[np.ix_(own, own)] = self._A.gram(self._weights[:, k], columns[own])
        return H

    def diagonal(self) -> Vector:
        return self._A.column_squares(self._weights).ravel()[self._entries]

    def times(self, v: Vector) -> Vector:
        full = np.zeros((self._A.width, *self._weights.shape[1:]))
        full.ravel()[self._entries] = v
        dz = self._A.dot(full)
        theta = self._weights * dz
        if self._p is not None:
            moved = self._p * dz
            theta -= self._p * (moved.sum(axis=1, keepdims=True) - moved)
        return self._A.tdot(theta).ravel()[self._entries]


def symmetric(triangle: Vector) -> Vector:
    """The matrix that `RowHessian.triangle` stands for."""
    order = int((2 * len(triangle)) ** 0.5)
    H, lower = np.empty((order, order)), np.tri(order, dtype=bool)
    H[lower] = H.T[lower] = triangle
    return H


def positive(diagonal: Vector) -> Vector:
    """A diagonal to divide by. Its zeros belong to empty columns, where any scale will do."""
    return np.where(diagonal > 1e-290, diagonal, diagonal.max(initial=0.0) or 1.0)
