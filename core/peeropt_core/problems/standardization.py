"""From a shard's columns to its features: filled, standardized, and dense or sparse."""

import numpy as np
from scipy import sparse

from peeropt_core.arrays import Matrix, Vector
from peeropt_core.network import Network
from peeropt_core.problems.feature_matrix import Features, with_values

# Beyond this share of nonzeros BLAS beats the sparse kernels, and so it does on tiny shards.
_DENSE_SHARE = 0.3
_TINY = 20_000
# Centring fills a matrix in. Up to this many entries that is cheaper and rounds better.
_CENTRED_IN_PLACE = 4_000_000


async def pooled_means(X: Matrix, rows: int, net: Network) -> tuple[Matrix, Vector]:
    """The columns' means over all `rows`, and X with them in place of its NaNs."""
    values = X.data if sparse.issparse(X) else X
    holes = np.isnan(values)
    known = np.where(holes, 0.0, values)
    sums, missing = await net.total(_column_sums(X, known), _column_sums(X, holes))
    means = sums / np.maximum(rows - missing, 1.0)
    if not holes.any():
        return X, means
    if not sparse.issparse(X):
        return np.where(holes, means, X), means
    return with_values(X, np.where(holes, means[X.indices], values)), means


async def pooled_deviations(X: Matrix, means: Vector, rows: int, net: Network) -> Vector:
    """A second pass, since E[x²] − E[x]² cancels on columns far from zero."""
    if sparse.issparse(X):
        zeros = X.shape[0] - _column_sums(X, np.ones(X.nnz))
        squares = _column_sums(X, (X.data - means[X.indices]) ** 2) + zeros * means**2
    else:
        squares = _column_sums(X, (X - means) ** 2)
    (squares,) = await net.total(squares)
    deviations = np.sqrt(squares / rows)
    # All that centring leaves of a constant column is rounding, which must not be fitted.
    return np.where(deviations > 1e-12 * np.abs(means), deviations, np.inf)


def prepare(X: Matrix, units: tuple[Vector, Vector] | None, intercept: bool) -> Features:
    """Standardize by `units` = (means, deviations), and append a column of ones if asked."""
    rows, width = X.shape
    entries = rows * width
    limit = _TINY if units is None else _CENTRED_IN_PLACE
    dense = entries <= limit or _DENSE_SHARE * entries < (
        X.nnz if sparse.issparse(X) else np.count_nonzero(X)
    )
    if dense or (units is not None and not sparse.issparse(X)):
        X = X.toarray() if sparse.issparse(X) else X
        if units is not None:
            X = (X - units[0]) / units[1]
        return Features(np.column_stack([X, np.ones(rows)]) if intercept else X)
    X, shift = sparse.csr_array(X), None
    if not X.has_canonical_format:
        X = X.copy()
        X.sum_duplicates()
    if units is not None:
        X = with_values(X, X.data / units[1][X.indices])
        shift = np.append(units[0] / units[1], [0.0] * intercept)
    if intercept:
        X = sparse.hstack([X, sparse.csr_array(np.ones((rows, 1)))], format="csr")
    return Features(X, shift)


def _column_sums(X: Matrix, values: Matrix) -> Vector:
    """`values` has one entry for each that X stores."""
    if sparse.issparse(X):
        return np.bincount(X.indices, values, X.shape[1]).astype(np.float64)
    return np.asarray(values.sum(axis=0), dtype=np.float64)
