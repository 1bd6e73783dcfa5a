"""An intercept for each site, which the site solves for by itself."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from peeropt_core.arrays import Vector
from peeropt_core.losses import Family
from peeropt_core.problems.linear.empirical_risk import EPSILON
from peeropt_core.problems.linear.shard_loss import Operator, ShardLoss
from peeropt_core.problems.linear.stratified.loss import StratifiedLoss

# Stands for an infinite intercept: every family's loss has underflowed to zero by then.
_ENDLESS = 1e6
_MAX_STEPS = 300  # enough to bracket any score by doubling, and then to bisect to rounding


@dataclass(frozen=True)
class SiteEffectLoss(StratifiedLoss):
    """min over b of Σ weight·ℓ(z + offset + b, y), for a convex loss with a second derivative."""

    origin: float = 0.0  # what has been taken off y

    @classmethod
    def of(cls, rows: ShardLoss) -> Self:
        if rows.loss.quadratic and rows.row_weights.any():  # so that a large y costs no digits
            origin = float(np.average(rows.residuals(), weights=rows.row_weights))
            return cls(rows.loss, rows.residuals() - origin, rows.weights, origin=origin)
        return cls(rows.loss, rows.y, rows.weights, rows.offset, rows.dips)

    def intercept(self, z: Vector) -> float:
        return self.origin + self.level(self.with_offset(z))

    @cached_property
    def endless(self) -> float:
        """±1 if the loss falls for ever that way, as where all rows have one class; else 0."""
        b = self._guess(np.zeros(len(self.y))) if self.row_weights.any() else -math.inf
        return 0.0 if math.isfinite(b) else math.copysign(1.0, b)

    def level(self, z: Vector) -> float:
        """Newton's method, kept within a bracket. Its start depends on z alone, as a resumed run
        must find the same bits."""
        if self.endless:
            return self.endless * (_ENDLESS + float(np.abs(z).max()))
        rows, top = self._rows, float(z.max())
        b, low, high, reach = self._guess(z - top) - top, -math.inf, math.inf, 1.0
        b = b if math.isfinite(b) else -top
        for _ in range(_MAX_STEPS):
            slopes, bend = rows.derivative(z + b), float(rows.curvature(z + b).sum())
            slope = float(slopes.sum())
            if not abs(slope) > EPSILON * (np.abs(slopes).sum() + bend * abs(b)):
                break
            low, high = (low, b) if slope > 0 else (b, high)
            step = min(abs(slope) / bend if bend else math.inf, reach)
            moved, reach = b - math.copysign(step, slope), 2.0 * reach
            moved = moved if low < moved < high else 0.5 * (low + high)
            if not low < moved < high:
                break
            b = moved
        return b

    def terms(self, z: Vector) -> Vector:
        return self._weighted(self.loss.value(self.shifted(z), self.y))

    def coupling(self, z: Vector, diagonal: Vector) -> Operator:
        shares = shares_of(diagonal)
        return lambda V: np.outer(diagonal, shares @ V)

    def score_products(self, z: Vector) -> Operator:
        squares, shares = self.derivative(z) ** 2, shares_of(self.curvature(z))

        def products(V: Vector) -> Vector:
            U: Vector = squares[:, None] * (V - shares @ V)
            U -= np.outer(shares, U.sum(axis=0))
            return U

        return products

    def as_rows(self, z: Vector, dz: Vector) -> tuple[ShardLoss, Vector, Vector]:
        """The intercept follows a move of the scores, unless it is endless."""
        moved = np.zeros_like(dz) if self.endless else dz - shares_of(self.curvature(z)) @ dz
        return self._rows, self.shifted(z), moved

    @cached_property
    def _rows(self) -> ShardLoss:
        return ShardLoss(self.loss, self.y, self.weights)

    def _guess(self, z: Vector) -> float:
        if isinstance(self.loss, Family):
            first, second = (
                self.row_weights @ part for part in self.loss.intercept_terms(z, self.y)
            )
            return self.loss.intercept_from(float(first), float(second))
        return float(np.median(self.y - z))


def shares_of(weights: Vector) -> Vector:
    """Each weight over their sum, or zeros."""
    return weights / (float(weights.sum()) or 1.0)
