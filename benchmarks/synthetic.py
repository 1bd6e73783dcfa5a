"""Rows for logistic regression, of any size."""

from typing import Any

import numpy as np
from scipy import sparse


def labelled_rows(rows: int, features: int, nonzeros: int) -> tuple[Any, Any]:
    """X of independent standard normals, sparse unless every entry is one, and y = ±1."""
    rng = np.random.default_rng(0)
    if nonzeros == features:
        X = rng.standard_normal((rows, features))
    else:
        where = np.arange(rows).repeat(nonzeros), rng.integers(features, size=rows * nonzeros)
        X = sparse.csr_matrix((rng.standard_normal(rows * nonzeros), where), (rows, features))
    return X, np.sign(X @ rng.standard_normal(features) / nonzeros**0.5 + rng.logistic(size=rows))
