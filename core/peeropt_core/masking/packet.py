"""The terms of one total as one string of digits: what is masked and goes up the tree.

An agent cannot know whether the others' terms fit the width that is in use, and must not say that
its own do not. So each array has a check for each width, which is zero if the agent's terms fit
that width and random if not. An array that does not fit is sent as random digits too, so that its
total tells nothing. From the sums of the checks, the root sees which width all terms fit.
"""

import secrets
from collections.abc import Sequence

import numpy as np

from peeropt_core.arrays import Array, Indices, Vector
from peeropt_core.errors import RunError
from peeropt_core.masking.fixed_point import WIDTHS, carry

_DIGIT = np.dtype("<u4")
_CHECK_DIGITS = 2  # so random checks sum to zero once in 2^64 times


class Packet:
    """`levels` has each term's place in `WIDTHS`."""

    def __init__(self, terms: Sequence[Vector], levels: Sequence[int], agents: int) -> None:
        self._widths = [WIDTHS[level] for level in levels]
        shapes = [(w.digits, len(term)) for w, term in zip(self._widths, terms, strict=True)]
        shapes.append((_CHECK_DIGITS, len(terms) * len(WIDTHS)))
        ends = np.cumsum([rows * columns for rows, columns in shapes])
        self._digits = np.zeros(ends[-1], np.int64)
        parts = np.split(self._digits, ends[:-1])
        self._blocks = [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]
        self._checks = self._blocks[-1].reshape(_CHECK_DIGITS, len(terms), len(WIDTHS))
        for at, (term, level) in enumerate(zip(terms, levels, strict=True)):
            needed = next(k for k in range(level, len(WIDTHS)) if WIDTHS[k].holds(term, agents))
            if needed == level:
                WIDTHS[level].encode(term, self._blocks[at])
            else:
                _randomize(self._blocks[at])
                _randomize(self._checks[:, at, :needed])

    @property
    def size(self) -> int:
        """In bytes, as it is sent."""
        return _DIGIT.itemsize * len(self._digits)

    def add(self, other: bytes | Array, sign: int = 1) -> None:
        """Add or subtract `size` bytes: a mask, or what a child has sent."""
        digits = np.frombuffer(other, _DIGIT)
        if len(digits) != len(self._digits):
            raise RunError("The agents' terms of a masked sum differ in size.")
        (np.add if sign > 0 else np.subtract)(self._digits, digits, out=self._digits)

    def sealed(self) -> Indices:
        """The array to send."""
        self._carry()
        return self._digits.astype(_DIGIT).view("<i8")

    def opened(self) -> tuple[list[Vector], list[int]]:
        """Once all agents' packets are added: the totals, and the least level that each needs.

        A total is meaningless if it needs a higher level than it has.
        """
        self._carry()
        failed = self._checks.sum(axis=0) > 0
        if failed[:, -1].any():  # the last width holds everything
            raise RunError("The masks of a sum do not cancel, so an agent has sent a wrong one.")
        totals = [w.decode(block) for w, block in zip(self._widths, self._blocks, strict=False)]
        return totals, failed.sum(axis=1).tolist()

    def _carry(self) -> None:
        for block in self._blocks:
            carry(block)


def _randomize(digits: Indices) -> None:
    noise = secrets.token_bytes(_DIGIT.itemsize * digits.size)
    digits[...] = np.frombuffer(noise, _DIGIT).reshape(digits.shape)
