"""From a shard's columns to its features: centred, standardized, and dense or sparse."""

import numpy as np
from scipy import sparse

from peeropt_core.arrays import Matrix, Vector
from peeropt_core.problems.feature_matrix import Features, with_values
from peeropt_core.problems.moments import Moments

# Beyond this share of nonzeros BLAS beats the sparse kernels, and so it does on tiny shards.
_DENSE_SHARE = 0.3
_TINY = 20_000
# Centring fills a matrix in. Up to this many entries that is cheaper and rounds better.
_CENTRED_IN_PLACE = 4_000_000


def units_of(moments: Moments) -> tuple[Vector, Vector]:
    """The means and deviations to standardize by."""
    means, deviations = moments.means, moments.deviations
    # All that centring leaves of a constant column is rounding, which must not be fitted.
    return means, np.where(deviations > 1e-12 * np.abs(means), deviations, np.inf)


def subtract(X: Matrix, centres: Vector) -> Matrix:
    """X − 1·centresᵀ. A sparse X gains entries only in the columns whose centre is not zero."""
    if not centres.any():
        return X
    if not sparse.issparse(X):
        return X - centres
    return X - sparse.csr_array(np.ones((X.shape[0], 1))) @ sparse.csr_array(centres[None, :])


def canonical(X: Matrix) -> Matrix:
    """X, if sparse, with no entry stored twice."""
    if sparse.issparse(X) and not X.has_canonical_format:
        X = X.copy()
        X.sum_duplicates()
    return X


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
    X, shift = canonical(sparse.csr_array(X)), None
    if units is not None:
        X = with_values(X, X.data / units[1][X.indices])
        shift = np.append(units[0] / units[1], [0.0] * intercept)
    if intercept:
        X = sparse.hstack([X, sparse.csr_array(np.ones((rows, 1)))], format="csr")
    return Features(X, shift)
