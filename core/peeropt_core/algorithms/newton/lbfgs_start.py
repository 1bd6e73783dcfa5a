"""The first iteration on a large ridge model: a run of L-BFGS steps, of one pass each.

They learn the curvature as they move, where conjugate gradients learn it anew for every Newton
step. On a badly conditioned model they fall short, and Hessian-free steps go on from their end.
"""

import numpy as np

from peeropt_core.algorithms.lbfgs.descent import Answer, Descent
from peeropt_core.arrays import Vector
from peeropt_core.network import Network
from peeropt_core.problems.linear.empirical_risk import Risk
from peeropt_core.problems.linear.hessian import MAX_ORDER
from peeropt_core.problems.linear.preconditioner import centre_and_scale

_MOST_STEPS = 150


def is_worthwhile(risk: Risk) -> bool:
    # On a quadratic, conjugate gradients lose nothing to a changing Hessian.
    others = risk.l1 or risk.constraint or risk.quadratic
    return risk.size > MAX_ORDER and risk.l2 > 0 and not others


async def descend(risk: Risk, net: Network, u: Vector, tolerance: float) -> Vector:
    """From the centred point u, until the duality gap is likely to be within the tolerance."""

    def is_near(g: Vector) -> bool:
        # The gap is ‖g‖²/2·l2 once the slopes sum to zero, and balancing them moves g by a row's
        # length times the intercept's slope, or about that.
        balancing = np.linalg.norm(risk.column_sizes) * np.linalg.norm(g[risk.penalised.stop :])
        length = np.linalg.norm(g[risk.penalised]) + balancing
        return bool(length**2 / (2.0 * risk.l2) <= 0.9 * tolerance * risk.scale)

    precondition = await centre_and_scale(risk, net, u)
    descent = Descent(_AgentsTerm(risk, net.agents), net, precondition, is_near)
    state = await descent.start(u)
    for _ in range(_MOST_STEPS):
        if await descent.step(state) is not Answer.ACCEPTED:
            break
    return state.x


class _AgentsTerm:
    """f_i in the risk's centred coordinates, with r = 0."""

    smooth = True

    def __init__(self, risk: Risk, agents: int) -> None:
        self._risk, self._weight, self.scale = risk, agents / risk.total_weight, risk.scale

    def value_and_gradient(self, u: Vector, /) -> tuple[float, Vector]:
        risk, z = self._risk, self._risk.scores(u)
        g = self._weight * risk.A.tdot(risk.loss.derivative(z)).ravel()
        return self._weight * risk.loss.total(z) + risk.penalty(u), risk.with_ridge(g, u)

    def nonsmooth(self, u: Vector, /) -> float:
        return 0.0

    def prox(self, v: Vector, step: float, /) -> Vector:
        return v
