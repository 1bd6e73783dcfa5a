"""For least squares, the y that minimises f_i(y) + (β/2)‖y − v‖²."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from peeropt_core.arrays import Vector
from peeropt_core.problems.feature_matrix import Features
from peeropt_core.problems.linear.shard_loss import ShardLoss


def exact_prox(
    A: Features, loss: ShardLoss, weight: float, ridge: Vector, beta: float
) -> Callable[[Vector], Vector]:
    """Solves (AᵀCA + D)y = βv + AᵀCb, where C weighs the rows and D is β plus the l2 penalty."""
    at_zero, D = np.zeros(A.rows), beta + ridge
    c = weight * loss.curvature(at_zero)
    fixed = -weight * A.tdot(loss.derivative(at_zero))
    if A.width <= A.rows:
        inverse = np.linalg.inv(A.gram(c) + np.diag(D))
        return lambda v: inverse @ (beta * v + fixed)

    # Woodbury's identity, with A·D⁻¹·Aᵀ expanded so that a sparse X is never centred.
    if sparse.issparse(A.X):
        outer = (sparse.csr_array(A.X.multiply(1.0 / D)) @ A.X.T).toarray()
    else:
        outer = (A.X / D) @ A.X.T
    if A.shift is not None:
        outer -= (A.X @ (A.shift / D))[:, None] + A.dot(A.shift / D)
    both = np.sqrt(np.outer(c, c))
    small_inverse = both * np.linalg.inv(both * outer + np.eye(A.rows))

    def solve(v: Vector) -> Vector:
        u = (beta * v + fixed) / D
        y: Vector = u - A.tdot(small_inverse @ A.dot(u)) / D
        return y

    return solve
