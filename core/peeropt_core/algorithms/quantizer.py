"""Unbiased rounding of a vector to a few bits an entry."""

import math
from dataclasses import dataclass

import numpy as np

from peeropt_core.arrays import Array, Vector
from peeropt_core.network import Message

# Entries that share a scale. The error grows with it, and a scale costs as much as 64 bits.
_BLOCK = 256


@dataclass(frozen=True)
class Quantizer:
    """Rounds each of `size` entries up or down at random, to one of 2^bits − 1 levels.

    The levels include zero, and spread evenly over the range of each block of entries.
    """

    size: int
    bits: int

    @property
    def _top(self) -> int:
        return (1 << self.bits - 1) - 1

    @property
    def error(self) -> float:
        """A C with E‖Q(v) − v‖² ≤ C‖v‖² for every v."""
        entries = min(self.size, _BLOCK)
        return min(entries / (2 * self._top) ** 2, math.sqrt(entries) / (2 * self._top))

    def compress(self, v: Vector, rng: np.random.Generator) -> Message:
        """Each entry's level, counted from 0 so that the codec packs it, and each block's unit."""
        units = np.maximum.reduceat(np.abs(v), np.arange(0, self.size, _BLOCK)) / self._top
        rounded = np.floor(v / self._by_entry(np.where(units, units, 1.0)) + rng.random(self.size))
        return rounded.clip(-self._top, self._top).astype(np.int64) + self._top, units

    def expand(self, levels: Array, units: Vector) -> Vector:
        values: Vector = (levels - self._top) * self._by_entry(units)
        return values

    def _by_entry(self, units: Vector) -> Vector:
        return units.repeat(_BLOCK)[: self.size]
