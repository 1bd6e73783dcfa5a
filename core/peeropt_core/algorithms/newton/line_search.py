"""The line search: many lengths are tried in one pass, and the root picks one."""

from functools import partial

import numpy as np

from peeropt_core.arrays import Vector
from peeropt_core.network import Message, Network
from peeropt_core.problems.linear.problem import LinearProblem

# Changes of the objective below this share of F(0) may be rounding.
NOISE = 1e-13

# A classifier's curvature falls as it learns, so its early steps are too short.
_LONGER = (1.4, 2.0, 4.0)
_USUAL = (1.0, 0.5, 0.2)
_SHORTER = tuple(0.2 * 0.3**k for k in range(1, 31))
# Only the whole step lands on the model's zeros, so another must be clearly better.
_WHOLE_STEP_BONUS = 1.02


async def search(
    problem: LinearProblem, net: Network, x: Vector, z: Vector, d: Vector, promise: float
) -> float:
    """A length for the step d, or 0. `promise` is the fall that the slope at x predicts."""
    dz, here = problem.scores(d), problem.loss.value(z, problem.y)

    def pick(lengths: Vector, sums: Vector) -> Message:
        penalties = np.array([problem.penalty(x + length * d) for length in lengths])
        falls = problem.penalty(x) - penalties - sums / problem.pooled_rows
        noise = NOISE * problem.scale
        # A certificate that is linear in the gradient still gains from steps too small to see.
        if promise <= noise:
            return (lengths[:1] if falls[0] >= -noise else np.zeros(1),)
        merits = np.where(falls >= 1e-4 * promise * lengths, falls, 0.0)
        merits[lengths == 1.0] *= _WHOLE_STEP_BONUS
        return (np.array([lengths[merits.argmax()] if merits.any() else 0.0]),)

    for lengths in (_USUAL if problem.constraint else _USUAL + _LONGER, _SHORTER):
        rises = [(problem.loss.value(z + t * dz, problem.y) - here).sum() for t in lengths]
        finite = np.fmin(rises, 1e290)
        ((length,),) = await net.total(finite, then=partial(pick, np.array(lengths)))
        if length or promise <= NOISE * problem.scale:
            break
    return float(length)
