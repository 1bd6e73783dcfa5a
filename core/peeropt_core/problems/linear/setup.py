"""From an agent's rows to its `Risk`. One pass is enough for most jobs, and three for any."""

import math
from dataclasses import dataclass, replace

import numpy as np

from peeropt_core.arrays import Matrix, Vector
from peeropt_core.errors import Declined
from peeropt_core.losses import Link
from peeropt_core.network import Network
from peeropt_core.problems.base import Site
from peeropt_core.problems.linear import null_model
from peeropt_core.problems.linear.centring import Centring
from peeropt_core.problems.linear.empirical_risk import Risk
from peeropt_core.problems.linear.shard_loss import NO_FLOOR, ShardLoss
from peeropt_core.problems.linear.stratified.loss import StratifiedLoss
from peeropt_core.problems.linear.stratified.within_sites import centre_within_sites
from peeropt_core.problems.moments import Moments, MomentSums
from peeropt_core.problems.standardization import canonical, prepare, subtract, units_of

_NO_EVENT = (
    "The data have no event at all: every count, amount or value of data.event is zero, at every "
    "site. Check that these are the right columns."
)


@dataclass(frozen=True)
class Setup:
    """What the agents agree on before the first iteration."""

    risk: Risk
    centring: Centring
    moments: Moments  # of the features, in the data's units
    rows: int  # of all agents
    value_at_zero: float  # F(0)
    null_intercept: Vector | None  # (outputs,): of the intercept-only model, if that is better
    units: Vector  # (features,): a weight over its unit is the coefficient in the data's units
    zero_row: Vector  # (width,): this site's row of A for features that are all zero


async def set_up(site: Site, X: Matrix, loss: ShardLoss, net: Network) -> Setup:
    data, spec = site.job.data, site.job.problem
    intercept, zeros = spec.has_intercept, np.zeros_like(loss.y)
    # Least squares sees only residuals, so its target can be centred as a column is.
    residuals = loss.residuals()[:, None] if loss.loss.quadratic else np.zeros((len(zeros), 0))
    bounded = math.isfinite(loss.loss.smoothness)
    logarithmic = loss.loss.link is Link.LOG
    own = [
        X.shape[0],
        loss.total(zeros),
        loss.floor,
        0 if bounded else loss.curvature(zeros).sum(),
        loss.row_weights @ (loss.y > 0) if logarithmic else 0,
    ]
    sums = MomentSums(
        [canonical(X), residuals], loss.weights, site.table.source, gaps=data.missing == "mean"
    )
    (moments, target), weight, totals = await sums.pool(net, np.r_[own, null_model.terms(loss)])
    rows = int(totals[0])
    at_zero, floor, curvature, events, *null_means = (totals[1:] / weight).tolist()
    if logarithmic and not events:
        raise Declined(_NO_EVENT)

    free = intercept and spec.constraint is None
    centres = moments.centres if free or data.standardize else np.zeros_like(moments.means)
    units, sizes, origins = None, np.hypot(moments.deviations, moments.means - centres), centres
    if data.standardize:
        means, deviations = units_of(moments)
        units = means - centres, deviations
        sizes, origins = moments.deviations / deviations, means / deviations
    level = float(target.centres.sum()) if free else 0.0
    shifts = np.zeros_like(centres) if data.standardize else centres
    risk = Risk(
        A=prepare(subtract(sums.matrices[0], centres), units, intercept),
        loss=replace(loss, y=residuals[:, 0] - level, offset=None) if level else loss,
        total_weight=weight,
        l1=float(spec.l1),
        l2=float(spec.l2),
        constraint=spec.make_constraint(),
        intercept=intercept,
        column_sizes=np.append(sizes, [1.0] * intercept),
        origins=np.append(origins, [0.0] * intercept),
        target_origin=level,
        curvature=loss.loss.smoothness if bounded else curvature,
        floor=max(floor, NO_FLOOR),
        scale=abs(at_zero),
        scale_at_zero=abs(at_zero),
    )
    zero_row, null = np.append(-origins, [1.0] * intercept), None
    if isinstance(loss, StratifiedLoss):
        risk, site_means = await centre_within_sites(risk, net)
        zero_row -= site_means
    if intercept and risk.convex:
        null = await null_model.fit(risk, np.array(null_means), target, at_zero, net)
    risk = replace(risk, scale=null_model.scale(risk, at_zero, null, site.job.stop.tolerance))
    if null and not bounded:
        risk = replace(risk, curvature=null.curvature)
    centring = Centring(shifts, level) if level or shifts.any() else Centring()
    b = None if null is None else null.intercept
    scales = np.ones_like(origins) if units is None else units[1]
    return Setup(risk, centring, moments, rows, at_zero, b, scales, zero_row)
