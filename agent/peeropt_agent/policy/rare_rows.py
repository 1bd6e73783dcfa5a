"""Finding the ways in which a sum over a site's rows could rest on very few of them.

`least` is a number of rows. A group is rare if it has fewer rows than that, but has some.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from peeropt_core.arrays import Array, Indices, Matrix, Vector

# With this leverage, all other rows together blur a row by 3% of a row's size.
_ISOLATED = 0.999
_ROUNDING = 1e-12
_BLOCK = 4096  # rows made dense at a time


def effective_rows(weights: Vector) -> float:
    """Kish's (Σw)²/Σw²: how many rows of equal weight would hide a row as well."""
    if not weights.any():
        return 0.0
    shares = weights / weights.max()
    return round(float(shares.sum() ** 2 / (shares @ shares)), 9)


def has_rare_cell(columns: Sequence[Vector], least: int) -> bool:
    """Whether some combination of the columns' values is rare. Rows with a NaN do not count."""
    known = ~np.isnan(columns).any(axis=0)
    cells = np.zeros(np.count_nonzero(known), np.int64)
    for column in columns:
        distinct, codes = np.unique(column[known], return_inverse=True)
        _, cells = np.unique(cells * len(distinct) + codes, return_inverse=True)
    return bool((np.bincount(cells) < least).any())


def rare_columns(X: Matrix, least: int) -> Indices:
    """The columns of X (rows, n) in which all rows have one value, but for a rare group.

    That covers either value of a two-valued column. Missing cells do not count, and a column is
    listed too if its known cells are rare.
    """
    # A value that all but `least` − 1 rows have is the median of any 2·`least` − 1 of them.
    head = np.sort(_dense(X[: 2 * least - 1]), axis=0)
    usual = head[len(head) // 2]
    if sparse.issparse(X):
        where, width = X.indices, X.shape[1]
        gaps = np.unique(where[np.isnan(X.data)])
        zeros = X.shape[0] - np.bincount(where, minlength=width)
        others = np.bincount(where, X.data != usual[where], width) + zeros * (usual != 0)
    else:
        gaps, others = np.flatnonzero(np.isnan(X).any(axis=0)), (usual != X).sum(axis=0)
    # Among fewer rows than `head` should have, every column that varies has a rare value.
    rare = (others > 0) & ((others < least) | (len(head) < 2 * least - 1))
    for at in gaps:
        column = _dense(X[:, [at]])
        known = column[~np.isnan(column[:, 0])]
        rare[at] = len(known) > 0 and (len(known) < least or rare_columns(known, least).size > 0)
    return np.flatnonzero(rare)


def isolating_columns(X: Matrix, weights: Vector) -> Indices:
    """Columns of X (rows, n) that combine into one that is all but zero outside a single row.

    Such a row has leverage 1, and XᵀWX gives it away whole. Empty if there is none. A constant
    column is taken to be at hand, since the columns' sums are. A missing cell counts as the mean.
    """
    w = weights / weights.max()
    blocks = [slice(first, first + _BLOCK) for first in range(0, X.shape[0], _BLOCK)]
    sums, known, largest = np.zeros((3, X.shape[1]))
    for rows in blocks:
        part = _dense(X[rows])
        sums += w[rows] @ np.nan_to_num(part)
        known += w[rows] @ ~np.isnan(part)
        largest = np.fmax(largest, np.fmax.reduce(np.abs(part)))
    mean, unit = sums / np.where(known > 0, known, 1.0), np.where(largest > 0, largest, 1.0)

    def centred(rows: slice) -> Array:
        return np.asarray(np.nan_to_num(_dense(X[rows]) - mean) / unit * np.sqrt(w[rows])[:, None])

    gram = np.zeros((X.shape[1], X.shape[1]))
    for part in map(centred, blocks):
        gram += part.T @ part
    norms = np.sqrt(np.diag(gram))
    norms[norms <= _ROUNDING * np.abs(mean) / unit * np.sqrt(w.sum())] = np.inf  # a constant column
    spread, axes = np.linalg.eigh(gram / np.outer(norms, norms))
    whitening = axes[:, spread > _ROUNDING] / np.sqrt(spread[spread > _ROUNDING])
    for rows in blocks:
        whitened = centred(rows) / norms @ whitening
        leverage = w[rows] / w.sum() + (whitened**2).sum(axis=1)
        if leverage.max() > _ISOLATED:
            shares = np.abs(whitening @ whitened[leverage.argmax()])
            return np.flatnonzero(shares > 0.1 * shares.max())
    return np.zeros(0, np.int64)


def _dense(X: Matrix) -> Array:
    return np.asarray(X.toarray() if sparse.issparse(X) else X)
