"""Which entries a step may move, where most of the solution is expected to be zero."""

import numpy as np

from peeropt_core.arrays import Indices, Vector
from peeropt_core.constraints import CONSTRAINTS, L1Ball, Nonnegative
from peeropt_core.problems.linear.hessian import MAX_ORDER
from peeropt_core.problems.linear.problem import LinearProblem

# Up to this order, a whole Hessian costs less than the pass that would choose a part of it.
_SMALL = 200


def is_worthwhile(problem: LinearProblem) -> bool:
    # A user's own set may not be the same set on fewer entries.
    if problem.site.job.problem.constraint not in (None, *CONSTRAINTS.built_in):
        return False
    sparse = problem.l1 > 0 or isinstance(problem.constraint, L1Ball | Nonnegative)
    return sparse and problem.size > _SMALL


def choose(problem: LinearProblem, x: Vector, g: Vector) -> Indices:
    """The intercept, the nonzeros, and as many again of the zeros that pull hardest."""
    kept = x != 0
    kept[problem.penalised.stop :] = True
    count = int(np.count_nonzero(kept))
    size = max(2 * count, _SMALL)
    if count <= 0.8 * MAX_ORDER:
        size = min(size, MAX_ORDER)
    if size >= problem.size:
        return np.arange(problem.size)
    pull = np.where(kept, np.inf, -g if isinstance(problem.constraint, Nonnegative) else np.abs(g))
    return np.sort(np.argpartition(-pull, size)[:size])
