"""Which entries a step may move, where most of the solution is expected to be zero."""

import numpy as np

from peeropt_core.arrays import Indices, Vector
from peeropt_core.constraints import CONSTRAINTS, L1Ball, Nonnegative
from peeropt_core.problems.linear.empirical_risk import Risk
from peeropt_core.problems.linear.hessian import MAX_ORDER

# Up to this order, a whole Hessian costs less than the pass that would choose a part of it.
_SMALL = 200
# A weight leaves zero once its gradient passes l1. One above this share may do so within a step.
_NEARLY = 0.95
_BUILT_IN = [CONSTRAINTS[name] for name in CONSTRAINTS.built_in]


def is_worthwhile(risk: Risk) -> bool:
    # A user's own set may not be the same set on fewer entries.
    if risk.constraint and type(risk.constraint) not in _BUILT_IN:
        return False
    sparse = risk.l1 > 0 or isinstance(risk.constraint, L1Ball | Nonnegative)
    return sparse and risk.size > _SMALL


def choose(risk: Risk, x: Vector, g: Vector) -> Indices:
    """The intercept, the nonzero weights, and the zero weights with the largest gradient."""
    kept = x != 0
    kept[risk.penalised.stop :] = True
    count = int(np.count_nonzero(kept))
    pull = np.where(kept, np.inf, -g if isinstance(risk.constraint, Nonnegative) else np.abs(g))
    # A summed Hessian is solved at the cube of its order, so there the set grows more slowly.
    summed = count <= 0.8 * MAX_ORDER
    size = min(count + max(count // 2, _SMALL), MAX_ORDER) if summed else 2 * count
    if risk.on_cone:
        size = min(size, int(np.count_nonzero(pull > _NEARLY * risk.l1)))
    size = max(size, _SMALL)
    if size >= risk.size:
        return np.arange(risk.size)
    return np.sort(np.argpartition(-pull, size)[:size])
