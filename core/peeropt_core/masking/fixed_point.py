"""Doubles as wide integers modulo a power of two, so that they can be masked and summed exactly.

n numbers are a (digits, n) array of int64 in base 2³², lowest digit first. Digits may be negative
or too large until `carry` is called, so masks and terms are added without any carrying.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from peeropt_core.arrays import Indices, Vector

BITS = 32
_CHUNK = 4096  # values converted at a time, so that the temporaries stay in the cache


@dataclass(frozen=True)
class Width:
    """Integers of `digits` · 32 bits in two's complement, which count units of 2^`lowest`."""

    digits: int
    lowest: int

    @cached_property
    def _roots(self) -> Vector:
        """The square root of each digit's unit, (digits, 1). A unit itself may be no double."""
        return np.array([[2.0 ** ((self.lowest + BITS * k) // 2)] for k in range(self.digits)])

    def holds(self, values: Vector, terms: int) -> bool:
        """Whether no bit of `values` is lost, and no sum of `terms` like them can wrap around."""
        highest = self.lowest + BITS * self.digits - 1 - terms.bit_length()
        if highest >= np.finfo(np.float64).maxexp:
            return True
        if np.abs(values).max(initial=0.0) >= 2.0**highest:
            return False
        units = values * 2.0**-self.lowest
        return bool((units == np.trunc(units)).all())

    def encode(self, values: Vector, out: Indices) -> None:
        """Write the digits of `values` (n,), which it holds, into `out` (digits, n)."""
        scales = 1.0 / self._roots
        for first in range(0, len(values), _CHUNK):
            with np.errstate(all="ignore"):
                digits = scales * values[first : first + _CHUNK]
                digits *= scales
                np.trunc(digits, out=digits)
                overflowed = np.isinf(digits[0]).any()
                digits[:-1] -= digits[1:] * 2.0**BITS
            if overflowed:  # such a digit lies far below the value's last bit
                digits[~np.isfinite(digits)] = 0.0
            out[:, first : first + _CHUNK] = digits

    def decode(self, digits: Indices) -> Vector:
        """The doubles (n,) next to the carried `digits`; infinite beyond the doubles' range."""
        sign = np.where(digits[-1] >> (BITS - 1), -1, 1)
        magnitude = digits * sign
        carry(magnitude)
        values = np.zeros(digits.shape[1])
        with np.errstate(over="ignore"):
            for part in magnitude * self._roots * self._roots:
                values += part
        return values * sign


# Each holds all that the one before does, and the last holds every double. Their digits begin at
# the same powers of two, so a total is rounded to the same double whichever of them carried it.
WIDTHS = (Width(4, -80), Width(8, -144), Width(16, -304), Width(68, -1104))


def carry(digits: Indices) -> None:
    """Bring every digit into [0, 2³²), in place. What is carried out of the last is dropped."""
    for place in range(1, len(digits)):
        digits[place] += digits[place - 1] >> BITS
    digits &= (1 << BITS) - 1
