"""A site's loss with its own level eliminated, which ties its rows together."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from peeropt_core.arrays import Indices, Vector
from peeropt_core.problems.linear.shard_loss import Operator, ShardLoss


@dataclass(frozen=True)
class StratifiedLoss(ShardLoss, ABC):
    """The least loss over the site's level, so adding a constant to all scores changes nothing.

    The level is found here for any scores, and is never among the weights that agents exchange.
    At the best level the slope in z is that of the rows' own losses, but the curvature is less.
    """

    # One pass asks for the total, the slope and the curvature of the same scores.
    _last: list[Vector] = field(default_factory=list, init=False, repr=False)

    def shifted(self, z: Vector) -> Vector:
        if not self._last or self._last[0] is not z:
            with_offset = self.with_offset(z)
            self._last[:] = z, with_offset + self.level(with_offset)
        return self._last[1]

    def rises(self, z: Vector, dz: Vector, lengths: Vector) -> Vector:
        here = self.terms(z)
        return np.array([(self.terms(z + t * dz) - here).sum() for t in lengths])

    def total(self, z: Vector) -> float:
        return float(self.terms(z).sum())

    def take(self, rows: Indices) -> Self:
        raise NotImplementedError("The rows of a stratified loss do not count one by one.")

    @abstractmethod
    def level(self, z: Vector) -> Vector | float:
        """What is best added to scores that include the offset."""

    @abstractmethod
    def terms(self, z: Vector) -> Vector:
        """The parts whose sum is `total`."""

    @abstractmethod
    def score_products(self, z: Vector) -> Operator:
        """SᵀS, where row i of S·A is row i's part of the gradient, with its pull on the level."""
