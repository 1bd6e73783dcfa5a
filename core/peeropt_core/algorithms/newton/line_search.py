"""The line search: many lengths are tried in one pass, and the root picks one."""

from functools import partial

import numpy as np

from peeropt_core.arrays import Vector
from peeropt_core.network import Message, Network
from peeropt_core.problems.linear.empirical_risk import Risk

# Changes of the objective below this share of it may be rounding.
NOISE = 1e-13
# A step must give this share of the fall that it promised.
SUFFICIENT = 1e-4

# A classifier's curvature falls as it learns, so its early steps are too short.
_LONGER = (1.4, 2.0, 4.0)
_USUAL = (1.0, 0.5, 0.2)
_SHORTER = tuple(0.2 * 0.3**k for k in range(1, 31))
# Only the whole step lands on the model's zeros, so another must be clearly better.
_WHOLE_STEP_BONUS = 1.02


async def search(
    risk: Risk, net: Network, u: Vector, d: Vector, promise: float, noise: float
) -> float:
    """A length for the step d, or 0. `promise` is the fall that the slope at u predicts."""
    z, dz = risk.scores(u), risk.scores(d)

    def pick(lengths: Vector, rises: Vector) -> Message:
        penalties = np.array([risk.penalty(u + length * d) for length in lengths])
        falls = risk.penalty(u) - penalties - rises
        # A certificate that is linear in the gradient still gains from steps too small to see.
        if promise <= noise:
            return (lengths[:1] if falls[0] >= -noise else np.zeros(1),)
        merits = np.where(falls >= SUFFICIENT * promise * lengths, falls, 0.0)
        merits[lengths == 1.0] *= _WHOLE_STEP_BONUS
        return (np.array([lengths[merits.argmax()] if merits.any() else 0.0]),)

    for lengths in map(np.array, (_USUAL if risk.constraint else _USUAL + _LONGER, _SHORTER)):
        with np.errstate(all="ignore"):
            rises = np.fmin(risk.loss.rises(z, dz, lengths) / risk.total_weight, 1e30 * risk.scale)
        ((length,),) = await net.total(rises, then=partial(pick, lengths))
        if length or promise <= noise:
            break
    return float(length)
