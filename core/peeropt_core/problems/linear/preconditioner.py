"""A cheap stand-in for a linear model's inverse Hessian, from which quasi-Newton steps begin."""

import numpy as np

from peeropt_core.arrays import Vector
from peeropt_core.network import Message, Network
from peeropt_core.problems.base import Preconditioner
from peeropt_core.problems.linear.empirical_risk import Risk
from peeropt_core.problems.linear.hessian import positive

# In a wide model most eigenvalues lie close to l2, and the method gains from that cluster.
# Scaling by the diagonal would spread it, so only columns this far above l2 are scaled.
_SCALED_ABOVE = 1e3
# The intercept has no penalty and would be the flattest direction. It is given this share of all
# the columns' curvature instead: a steep direction costs one step, and a flat one many.
_INTERCEPT_SHARE = 0.1


async def centre_and_scale(risk: Risk, net: Network, x: Vector) -> Preconditioner:
    """One pass, for the columns' moments under the curvature at x. Only the root may apply it."""
    z, loss = risk.scores(x), risk.loss
    weights = loss.curvature(z) if loss.loss.has_curvature() else loss.row_weights
    own = [risk.A.column_squares(weights), *[risk.A.tdot(weights)] * risk.intercept]
    moments: list[Vector] = []

    def keep(*sums: Vector) -> Message:
        moments.extend(total.reshape(-1, risk.outputs) / risk.total_weight for total in sums)
        return (np.ones(1),)

    await net.total(*own, then=keep)
    if not moments:
        return lambda g: g
    if not risk.intercept:
        diagonal = _diagonal(moments[0], risk.l2).ravel()
        return lambda g: g / diagonal
    return _centred(moments[0], moments[1], risk.l2)


def _centred(squares: Vector, sums: Vector, l2: float) -> Preconditioner:
    """Both moments are (features + 1, outputs), with the intercept's in the last row."""
    mass = positive(sums[-1])
    means = sums[:-1] / mass
    spread = np.maximum(squares[:-1] - sums[:-1] * means, 1e-12 * squares[:-1])
    diagonal = _diagonal(spread, l2)
    intercept_gain = _INTERCEPT_SHARE * positive((spread / diagonal).sum(axis=0)) / mass

    def precondition(g: Vector) -> Vector:
        g = g.reshape(squares.shape)
        w = (g[:-1] - means * g[-1]) / diagonal
        return np.append(w, intercept_gain * g[-1] - (means * w).sum(axis=0))

    return precondition


def _diagonal(curvatures: Vector, l2: float) -> Vector:
    return positive(np.maximum(curvatures / _SCALED_ABOVE, l2))
