"""The intercept-only model: a better start than zero, and a stricter measure of the tolerance."""

import math
from dataclasses import dataclass

import numpy as np

from peeropt_core.arrays import Vector
from peeropt_core.data.spec import Task
from peeropt_core.losses import Family
from peeropt_core.network import Network
from peeropt_core.problems.linear.empirical_risk import EPSILON, Risk
from peeropt_core.problems.linear.shard_loss import NO_FLOOR, ShardLoss
from peeropt_core.problems.moments import Moments

# The tolerance never asks for scores finer than this many roundings of the intercept.
_ROUNDINGS = 64.0


@dataclass(frozen=True)
class NullModel:
    intercept: Vector  # (outputs,), in the data's units
    value: float  # its mean loss
    curvature: float  # its mean ℓ″, where that has no bound


def terms(loss: ShardLoss) -> Vector:
    """Sums that give the intercept: the weight of each class, or Σ(y − offset) and a family's."""
    y, weights = loss.y, loss.row_weights
    if y.ndim == 2:
        return weights @ y
    offset = loss.shifted(np.zeros_like(y))
    family = loss.loss.intercept_terms(offset, y) if isinstance(loss.loss, Family) else ()
    return np.array([weights @ part for part in (y - offset, *family)])


async def fit(
    risk: Risk, means: Vector, target: Moments, at_zero: float, net: Network
) -> NullModel | None:
    """From the means of `terms`. None if it is no better than zero, or outside the constraint.

    A family's intercept is the best one. Another loss gets the target's mean.
    """
    loss, shard = risk.loss.loss, risk.loss
    if risk.outputs > 1:
        b = np.log(np.maximum(means, 1e-300))
        b -= b.mean()
    elif loss.quadratic:
        b = target.means
    else:
        b = np.array([loss.intercept_from(*means[1:]) if isinstance(loss, Family) else means[0]])
    if not np.isfinite(b).all():
        return None
    if risk.constraint is not None:
        x = np.append(np.zeros(risk.penalised.stop), b)
        if (risk.constraint.project(x) != x).any():
            return None
    bounded, curvature = math.isfinite(loss.smoothness), risk.curvature
    if loss.quadratic:
        value = 0.5 * float(target.deviations[0]) ** 2
    elif risk.outputs > 1:
        value = float(means @ loss.value(np.tile(b, (len(b), 1)), np.eye(len(b))))
    elif loss.task is Task.CLASSIFICATION and shard.offset is None and bounded:
        classes = np.array([-1.0, 1.0])
        value = float(0.5 * (1.0 + classes * means[0]) @ loss.value(b.repeat(2), classes))
    else:
        z = np.full(len(shard.y), b[0])
        with np.errstate(all="ignore"):
            own = [shard.total(z), 0.0 if bounded else shard.curvature(z).sum()]
        (sums,) = await net.total(
            np.nan_to_num(np.array(own) / risk.total_weight, nan=1e290, posinf=1e290)
        )
        value, curvature = sums.tolist()
    return NullModel(b, value, curvature) if value < at_zero else None


def scale(risk: Risk, at_zero: float, null: NullModel | None, tolerance: float | None) -> float:
    """What the tolerance is a share of: F(0), or the null model's value where that is less.

    Both are measured from the loss's floor, and the second has a floor of its own at rounding.
    """
    floor = risk.floor if risk.floor > NO_FLOOR else 0.0
    loosest = abs(at_zero - floor)
    if null is None or risk.floor == NO_FLOOR:
        return loosest
    excess = max(null.value - floor, 0.0)
    step = _ROUNDINGS * EPSILON * float(np.abs(null.intercept).max())
    rounding = risk.curvature * step**2
    if not risk.target_origin:  # then every score is rounded, and not just the intercept
        rounding += math.sqrt(2.0 * risk.curvature * excess) * step
    return min(loosest, max(excess, rounding / (tolerance or 1.0)))
