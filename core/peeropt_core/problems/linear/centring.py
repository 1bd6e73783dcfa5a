"""Coordinates in which no column, nor the target, lies far from zero."""

from dataclasses import dataclass

import numpy as np

from peeropt_core.arrays import Vector


@dataclass(frozen=True)
class Centring:
    """With a free intercept, (a − centres)·w + b′ − (y − level) is a·w + b − y.

    So the model x = (w, b) and the centred point u = (w, b′) differ only in the intercept. Scores
    from u keep the digits that years or timestamps would cancel against b.
    """

    centres: Vector | None = None  # (features,), zero for the columns that stay; None: none moves
    level: float = 0.0  # of the target, under the squared loss

    def forward(self, x: Vector) -> Vector:
        """The centred point u of the model x."""
        return self._moved(x, 1.0)

    def backward(self, u: Vector) -> Vector:
        """The model x of the centred point u."""
        return self._moved(u, -1.0)

    def _moved(self, point: Vector, sign: float) -> Vector:
        if self.centres is None:
            return point
        moved = point.reshape(len(self.centres) + 1, -1).copy()
        far = np.flatnonzero(self.centres)
        # Added in order, and not by BLAS, so that all hardware gives the same model.
        terms = np.cumsum(self.centres[far, None] * moved[far], axis=0)[-1:].sum(axis=0)
        moved[-1] += sign * (terms - self.level)
        return moved.ravel()
