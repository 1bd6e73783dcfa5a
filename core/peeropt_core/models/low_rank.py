"""A matrix held as a sum of rank-one terms."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from peeropt_core.arrays import Indices, Vector

_PRODUCTS_AT_ONCE = 1 << 16


class Factors(NamedTuple):
    """left·diag(values)·rightᵀ. In those that a problem holds, the columns have at most unit
    length and the values are not negative, so their sum bounds the trace norm."""

    left: Vector
    values: Vector
    right: Vector

    @classmethod
    def zero(cls, height: int, width: int) -> "Factors":
        return cls(np.zeros((height, 0)), np.zeros(0), np.zeros((width, 0)))

    @property
    def rank(self) -> int:
        return len(self.values)

    def scaled(self, factor: float) -> "Factors":
        return Factors(self.left, factor * self.values, self.right)

    def dense(self) -> Vector:
        """The whole matrix, (height, width)."""
        whole: Vector = (self.left * self.values) @ self.right.T
        return whole

    def entries(self, rows: Indices, columns: Indices) -> Vector:
        found = np.empty(len(rows))
        step = max(1, _PRODUCTS_AT_ONCE // max(1, self.rank))
        for first in range(0, len(rows), step):
            some = slice(first, first + step)
            found[some] = (self.left[rows[some]] * self.right[columns[some]]) @ self.values
        return found


def compress(terms: Sequence[Factors], rank: int) -> Factors:
    """The SVD of the terms' sum, cut to `rank`. It works on k×k matrices, for k columns in all."""
    values = np.concatenate([term.values for term in terms])
    lefts, rights = [term.left for term in terms], [term.right for term in terms]
    if not values.any():
        return Factors.zero(len(lefts[0]), len(rights[0]))
    # With left = Q₁R₁ and right = Q₂R₂, the sum is Q₁(R₁·diag(values)·R₂ᵀ)Q₂ᵀ.
    R1, R2 = _triangle(lefts), _triangle(rights)
    P, sigma, Qt = np.linalg.svd((R1 * values) @ R2.T, full_matrices=False)
    kept = min(rank, np.count_nonzero(sigma > 1e-11 * values.max()))
    sigma = sigma[:kept]
    # Q₁P = left·diag(values)·R₂ᵀQ/σ, and likewise on the right, so neither Q is needed.
    left = _product(lefts, values[:, None] * (R2.T @ Qt[:kept].T) / sigma)
    right = _product(rights, values[:, None] * (R1.T @ P[:, :kept]) / sigma)
    return Factors(left, sigma, right)


def _bands(blocks: Sequence[Vector]) -> list[slice]:
    """Ranges of rows, so that only a few rows of the blocks lie side by side at a time."""
    height = max(2048, 4 * sum(block.shape[1] for block in blocks))
    return [slice(first, first + height) for first in range(0, len(blocks[0]), height)]


def _triangle(blocks: Sequence[Vector]) -> Vector:
    R = np.zeros((0, sum(block.shape[1] for block in blocks)))
    for band in _bands(blocks):
        stacked = np.vstack([R, np.hstack([block[band] for block in blocks])])
        R = np.asarray(np.linalg.qr(stacked, mode="r"))
    return R


def _product(blocks: Sequence[Vector], matrix: Vector) -> Vector:
    product = np.empty((len(blocks[0]), matrix.shape[1]))
    for band in _bands(blocks):
        product[band] = np.hstack([block[band] for block in blocks]) @ matrix
    return product
