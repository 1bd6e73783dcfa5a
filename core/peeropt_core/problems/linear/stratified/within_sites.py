"""Features centred at their own site, since a stratified loss sees only differences within it."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from peeropt_core.arrays import Vector
from peeropt_core.network import Network
from peeropt_core.problems.feature_matrix import Features
from peeropt_core.problems.linear.empirical_risk import Risk
from peeropt_core.problems.linear.stratified.site_effects import shares_of
from peeropt_core.problems.standardization import subtract

# A sparse column with a mean of this share of its root mean square is nearly full anyway.
_NEARLY_FULL = 0.9


async def centre_within_sites(risk: Risk, net: Network) -> tuple[Risk, Vector]:
    """One pass. Also gives the (width,) means that this site took off the columns of A.

    A column that is constant within every site becomes zero, and is then found to be aliased.
    """
    weights = risk.loss.row_weights
    X, shares = risk.A.X, shares_of(weights)
    moved = np.ones(risk.A.width, dtype=bool)
    if sparse.issparse(X):
        moved = (X.T @ shares) ** 2 > _NEARLY_FULL**2 * Features(X).column_squares(shares)
    for _ in range(2):  # the second takes off the rounding of the first
        X = subtract(X, moved * (X.T @ shares))
    A = Features(X, X.T @ shares if sparse.issparse(X) else None)
    (squares,) = await net.total(A.column_squares(weights))
    sizes, origins = np.sqrt(squares / risk.total_weight), risk.uncentred_sizes
    return replace(risk, A=A, column_sizes=sizes, origins=origins), risk.A.tdot(shares)
