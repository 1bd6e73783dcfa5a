"""A shard's feature matrix, in the form that is quickest to multiply."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from peeropt_core.arrays import Array, Indices, Matrix, Vector

_EXACT_NORM = 400
# Entries in a dense block of rows: small enough to stay in the processor's cache.
_BLOCK = 1 << 17
# A sparse product spends this many times longer on a pair of entries than BLAS does.
_SPARSE_PAIR_COST = 200


class Features:
    """A = X − 1·shiftᵀ. The shift stays apart only so that a large sparse X can stay sparse."""

    def __init__(self, X: Matrix, shift: Vector | None = None) -> None:
        self.X = X
        self.shift = shift
        self.rows: int = X.shape[0]
        self.width: int = X.shape[1]
        self._transposed = X.T

    def dot(self, w: Vector) -> Vector:
        """A·w, for w of shape (width,) or (width, K)."""
        z: Vector = self.X @ w
        return z if self.shift is None else z - self.shift @ w

    def tdot(self, theta: Vector) -> Vector:
        """Aᵀ·θ"""
        g: Vector = self._transposed @ theta
        return g if self.shift is None else g - np.multiply.outer(self.shift, theta.sum(axis=0))

    def take(self, rows: Indices) -> "Features":
        return Features(self.X[rows], self.shift)

    def select(self, columns: Indices) -> "Features":
        return Features(self.X[:, columns], None if self.shift is None else self.shift[columns])

    def blocks(self, width: int = 0) -> Iterator[tuple[slice, Vector]]:
        """A, in dense blocks of rows that are small even if widened to `width`."""
        for rows in self._slices(max(width, self.width)):
            block = self.X[rows].toarray() if sparse.issparse(self.X) else self.X[rows]
            yield rows, block if self.shift is None else block - self.shift

    def gram(self, weights: Vector, *, single: bool = False) -> Vector:
        """Aᵀ·diag(weights)·A, for weights ≥ 0 of shape (rows,). Single precision is quicker."""
        root, kind = np.sqrt(weights), np.float32 if single else np.float64
        if self._is_very_sparse:
            return self._sparse_gram(root)
        gram = np.zeros((self.width, self.width))
        for block in self._scaled_blocks(root, kind):
            gram += block.T @ block
        return gram

    def _slices(self, width: int) -> list[slice]:
        height = _block_height(width)
        return [slice(at, min(at + height, self.rows)) for at in range(0, self.rows, height)]

    def _scaled_blocks(self, factors: Vector, kind: type[np.floating]) -> Iterator[Array]:
        """A block may be overwritten by the next, since fresh pages can cost more than its use."""
        if self.shift is not None or not sparse.issparse(self.X):
            buffer = np.empty((min(_block_height(self.width), self.rows), self.width), kind)
            for rows, block in self.blocks():
                yield np.multiply(block, factors[rows, None], out=buffer[: len(block)])
            return
        # Scaling the nonzeros and scattering them is several times quicker than slicing X.
        starts, counts = self.X.indptr, np.diff(self.X.indptr)
        for rows in self._slices(self.width):
            stored, height = slice(starts[rows.start], starts[rows.stop]), rows.stop - rows.start
            places = np.repeat(np.arange(height) * self.width, counts[rows])
            places += self.X.indices[stored]
            flat = np.zeros(height * self.width, kind)
            flat[places] = self.X.data[stored] * np.repeat(factors[rows], counts[rows])
            yield flat.reshape(height, self.width)

    @cached_property
    def _is_very_sparse(self) -> bool:
        if not sparse.issparse(self.X):
            return False
        counts = np.diff(self.X.indptr).astype(np.float64)
        return bool(_SPARSE_PAIR_COST * (counts @ counts) < self.rows * self.width**2)

    def _sparse_gram(self, root: Vector) -> Vector:
        scaled = with_values(self.X, self.X.data * np.repeat(root, np.diff(self.X.indptr)))
        gram: Vector = (scaled.T @ scaled).toarray()
        if self.shift is not None:
            cross = np.outer(scaled.T @ root - 0.5 * (root @ root) * self.shift, self.shift)
            gram -= cross + cross.T
        return gram

    def column_squares(self, weights: Vector) -> Vector:
        """The diagonal of `gram`, for weights of shape (rows,) or (rows, K)."""
        if not sparse.issparse(self.X):
            parts = ((block**2).T @ weights[rows] for rows, block in self.blocks())
            return sum(parts, np.zeros((self.width, *weights.shape[1:])))
        squares: Vector = with_values(self.X, self.X.data**2).T @ weights
        if self.shift is not None:
            cross = self._transposed @ weights + self.tdot(weights)
            squares = np.maximum(squares - (self.shift * cross.T).T, 0.0)
        return squares

    def sum_of_squares(self) -> float:
        values = self.X.data if sparse.issparse(self.X) else self.X.ravel()
        total = float(values @ values)
        if self.shift is not None:
            sums = self.tdot(np.ones(self.rows))
            total -= float(self.shift @ (2.0 * sums + self.rows * self.shift))
        return total

    @cached_property
    def norm_squared(self) -> float:
        """The largest eigenvalue of AᵀA, or slightly more."""
        return self.weighted_norm_squared(np.ones(self.rows))

    def weighted_norm_squared(self, weights: Vector) -> float:
        """The largest eigenvalue of `gram`, or slightly more."""
        if self.width <= _EXACT_NORM:
            return float(np.linalg.eigvalsh(self.gram(weights))[-1])
        root = np.sqrt(weights)
        if self.rows <= _EXACT_NORM and self.shift is None:
            outer = self.X @ self._transposed
            outer = outer.toarray() if sparse.issparse(outer) else outer
            return float(np.linalg.eigvalsh(outer * root * root[:, None])[-1])
        u = np.random.default_rng(0).standard_normal(self.rows)
        value = 0.0
        for _ in range(200):
            u = root * self.dot(self.tdot(root * u / np.linalg.norm(u)))
            value, before = float(np.linalg.norm(u)), value
            if value - before <= 1e-5 * value:
                break
        return 1.02 * value  # the power method approaches from below


def _block_height(width: int) -> int:
    return max(_BLOCK // max(width, 1), 512)


def with_values(X: Matrix, values: Vector) -> Matrix:
    return sparse.csr_array((values, X.indices, X.indptr), shape=X.shape)
