"""A start for a regression loss that is not convex, and may be flat wherever the fit is poor."""

import numpy as np

from peeropt_core.arrays import Vector
from peeropt_core.network import Message, Network
from peeropt_core.problems.linear.empirical_risk import Risk
from peeropt_core.problems.linear.hessian import MAX_ORDER, damped, lower_triangle, symmetric

_ROUNDS = 12


async def robust_start(risk: Risk, value_at_zero: float, net: Network) -> Vector | None:
    """The best of least squares and its reweightings toward least absolute deviations.

    Gross outliers can drag least squares out of every row's reach, but not the later rounds.
    A wide model gets only its intercept fitted. None if zero is as good. A pass for each round.
    """
    columns = np.arange(risk.A.width)
    if risk.A.width > MAX_ORDER:
        columns = columns[risk.penalised.stop :]
    if not columns.size:
        return None
    A, y = risk.A.select(columns), risk.loss.residuals()
    ridge = risk.total_weight * risk.ridge[columns]

    def solve(loss: Vector, pull: Vector, triangle: Vector) -> Message:
        H = damped(symmetric(triangle) + np.diag(ridge / risk.curvature))
        return loss / risk.total_weight, np.linalg.solve(H, pull)

    best, least, fit, trial = None, value_at_zero, np.zeros(len(columns)), None
    for _ in range(_ROUNDS):
        misses, weights = y - A.dot(fit), risk.loss.row_weights
        if trial is not None:  # Huber's weights, with the width of the loss's own bowl
            weights = weights / np.maximum(np.abs(misses) * risk.curvature**0.5, 1.0)
        loss = 0.0 if trial is None else risk.loss.total(risk.scores(trial))
        own = np.array([loss]), A.tdot(weights * misses), lower_triangle(A.gram(weights))
        (mean_loss,), change = await net.total(*own, then=solve)
        if trial is not None:
            gain = least - (mean_loss + risk.penalty(trial))
            best, least = (trial, least - gain) if gain > 0 else (best, least)
            if least < 0.9 * value_at_zero and gain < 0.01 * (value_at_zero - least):
                break
        fit, trial = fit + change, np.zeros(risk.size)
        trial[columns] = fit
        trial = risk.prox(trial, 0.0)
    return best
