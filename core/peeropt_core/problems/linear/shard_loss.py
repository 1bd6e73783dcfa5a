"""The loss of one agent's rows as a function of their scores, with weights and offsets inside."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, TypeAlias

import numpy as np

from peeropt_core.arrays import Indices, Vector
from peeropt_core.losses import Loss

# A row's least loss is sought among scores up to sinh of this, which is 1e18.
_REACH = 42.0
_HALVINGS = 60
# A floor this low stands for none. It is finite, since it has to travel.
NO_FLOOR = -1e15
_UNBOUNDED = -1e30  # one such row takes the mean of any number below NO_FLOOR

# A symmetric matrix over the rows, as its product with an array of shape (rows, k).
Operator: TypeAlias = Callable[[Vector], Vector]


@dataclass(frozen=True)
class ShardLoss:
    """Σ_i weight_i·ℓ(z_i + offset_i, y_i). Scores z are (rows,), or (rows, K) as y is."""

    loss: Loss
    y: Vector
    weights: Vector | None = None
    offset: Vector | None = None
    dips: Vector | None = None  # how far each row's loss falls below the bound that it claims

    def total(self, z: Vector) -> float:
        return float(self._weighted(self.loss.value(self.shifted(z), self.y)).sum())

    def rises(self, z: Vector, dz: Vector, lengths: Vector) -> Vector:
        """total(z + t·dz) − total(z) for each length t, subtracted row by row to keep digits."""
        z = self.shifted(z)
        here = self.loss.value(z, self.y)
        rises = (self.loss.value(z + t * dz, self.y) - here for t in lengths)
        return np.array([self._weighted(rise).sum() for rise in rises])

    def derivative(self, z: Vector) -> Vector:
        return self._weighted(self.loss.derivative(self.shifted(z), self.y))

    def curvature(self, z: Vector) -> Vector:
        """The diagonal of the Hessian in z."""
        return self._weighted(self.loss.curvature(self.shifted(z), self.y))

    def coupling(self, z: Vector, diagonal: Vector) -> Operator | None:
        """What ties between the rows take off the Hessian in z, which is otherwise `diagonal`."""
        return None

    def as_rows(self, z: Vector, dz: Vector) -> tuple["ShardLoss", Vector, Vector]:
        """Untied rows with scores and a move, whose losses fall for ever only if this one does."""
        return self, z, dz

    def squared_slopes(self, derivative: Vector) -> Vector:
        """weight·ℓ′² of each row, from the result of `derivative`."""
        if self.weights is None:
            return derivative**2
        squares: Vector = ((derivative**2).T / np.where(self.weights > 0, self.weights, 1.0)).T
        return squares

    def dual(self, z: Vector, s: Vector) -> float:
        """A lower bound on minus the conjugate at s·derivative(z), for s in [0, 1] by row."""
        dual = self.loss.dual(self.shifted(z), self.y, s)
        if self.offset is not None:
            dual = dual + s * self.offset * self.loss.derivative(self.shifted(z), self.y)
        if self.dips is not None:
            dual = dual - (1.0 - s) * self.dips
        return float(self._weighted(dual).sum())

    @property
    def floor(self) -> float:
        """What `total` never falls below."""
        least = self.loss.lower_bound(self.y)
        return float(self._weighted(least if self.dips is None else least - self.dips).sum())

    @cached_property
    def row_weights(self) -> Vector:
        return np.ones(len(self.y)) if self.weights is None else self.weights

    def shifted(self, z: Vector) -> Vector:
        """The scores that the loss sees."""
        return self.with_offset(z)

    def with_offset(self, z: Vector) -> Vector:
        return z if self.offset is None else z + self.offset

    def residuals(self) -> Vector:
        """What the offset leaves of y for the scores to fit, under a loss of z − y."""
        return self.y if self.offset is None else self.y - self.offset

    def take(self, rows: Indices) -> Self:
        weights, offset, dips = (
            None if part is None else part[rows] for part in (self.weights, self.offset, self.dips)
        )
        return replace(self, y=self.y[rows], weights=weights, offset=offset, dips=dips)

    def with_tested_floor(self) -> Self:
        """For a user's convex loss, whose `lower_bound` may be a default that does not hold."""
        targets, places = np.unique(self.y, return_inverse=True)
        dips = np.maximum(self.loss.lower_bound(targets) - _least_values(self.loss, targets), 0.0)
        return replace(self, dips=dips[places]) if dips.any() else self

    def _weighted(self, by_row: Vector) -> Vector:
        return by_row if self.weights is None else (by_row.T * self.weights).T


def _least_values(loss: Loss, y: Vector) -> Vector:
    """A lower bound on a convex loss for each target, by bisection on its slope."""
    low, high = np.full(len(y), -_REACH), np.full(len(y), _REACH)
    with np.errstate(all="ignore"):
        for _ in range(_HALVINGS):
            middle = 0.5 * (low + high)
            slope = loss.derivative(np.sinh(middle), y)
            # Where the formula overflows or is flat, the minimum is no further from zero.
            rising = (slope > 0) | (~(slope < 0) & (middle > 0))
            low, high = np.where(rising, low, middle), np.where(rising, middle, high)
        ends = np.sinh(low), np.sinh(high)
        width = ends[1] - ends[0]
        tangents = (loss.value(z, y) - np.abs(loss.derivative(z, y)) * width for z in ends)
        least = np.fmax(np.fmax(*tangents), _UNBOUNDED)
    still_falling = (np.maximum(-low, high) == _REACH) & (least < -1e6)
    return np.where(still_falling, _UNBOUNDED, least)
