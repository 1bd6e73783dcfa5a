"""The proximal step of an agent's own f_i: the y that minimises f_i(y) + (β/2)‖y − v‖²."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import sparse

from peeropt_core.arrays import Vector
from peeropt_core.problems.linear.problem import LinearProblem

# Takes v and a guess at y. The guess belongs in the algorithm's state: this keeps none.
LocalProx: TypeAlias = Callable[[Vector, Vector], Vector]

# The inverse of a matrix of this order is 32 MB, and takes about a second.
_MAX_ORDER = 2000
# Relative to the guess's own error, so the solves become exact as the method settles.
_REDUCTION = 1e-2
_MAX_STEPS = 500


def local_prox(problem: LinearProblem, beta: float) -> LocalProx:
    """Exact for least squares. With a loss that is not convex, β must exceed the agent's L."""
    if problem.quadratic and min(problem.A.rows, problem.A.width) <= _MAX_ORDER:
        return _by_inverse(problem, beta)
    return lambda v, guess: _by_descent(problem, beta, v, guess)


def _by_inverse(problem: LinearProblem, beta: float) -> LocalProx:
    """Solves (AᵀCA + D)y = βv + AᵀCb, where C weighs the rows and D is β plus the l2 penalty."""
    A, at_zero = problem.A, np.zeros(problem.A.rows)
    c = problem.weight * problem.shard_loss.curvature(at_zero)
    D = problem.risk.with_ridge(np.full(A.width, beta), np.ones(A.width))
    fixed = -problem.weight * A.tdot(problem.shard_loss.derivative(at_zero))
    if A.width <= A.rows:
        inverse = np.linalg.inv(A.gram(c) + np.diag(D))
        return lambda v, guess: inverse @ (beta * v + fixed)

    # Woodbury's identity, with A·D⁻¹·Aᵀ expanded so that a sparse X is never centred.
    if sparse.issparse(A.X):
        outer = (sparse.csr_array(A.X.multiply(1.0 / D)) @ A.X.T).toarray()
    else:
        outer = (A.X / D) @ A.X.T
    if A.shift is not None:
        outer -= (A.X @ (A.shift / D))[:, None] + A.dot(A.shift / D)
    both = np.sqrt(np.outer(c, c))
    small_inverse = both * np.linalg.inv(both * outer + np.eye(A.rows))

    def solve(v: Vector, guess: Vector) -> Vector:
        u = (beta * v + fixed) / D
        y: Vector = u - A.tdot(small_inverse @ A.dot(u)) / D
        return y

    return solve


def _by_descent(problem: LinearProblem, beta: float, v: Vector, y: Vector) -> Vector:
    """Barzilai–Borwein steps, with the safe step 1/(L + β) wherever one of them overshoots."""
    safe = step = 1.0 / (problem.lipschitz + beta)
    g = problem.gradient(y) + beta * (y - v)
    first = float(g @ g)
    # Below the second term a step is lost in the rounding of y.
    enough = max(_REDUCTION**2 * first, (1e-15 / safe) ** 2 * float(y @ y))
    for _ in range(_MAX_STEPS):
        size = float(g @ g)
        if not size > enough:
            break
        trial = y - step * g
        g_trial = problem.gradient(trial) + beta * (trial - v)
        if step > safe and g_trial @ g_trial > first:
            step = safe
            continue
        bend = float(g @ (g - g_trial))
        y, g, step = trial, g_trial, max(step * size / bend, safe) if bend > 0 else safe
    return y
