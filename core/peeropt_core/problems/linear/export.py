"""From the solver's point to the saved model, in the data's units."""

from dataclasses import replace

import numpy as np

from peeropt_core.arrays import Vector
from peeropt_core.models.linear_model import LinearModel
from peeropt_core.models.response import Response
from peeropt_core.network import Network
from peeropt_core.problems.base import Site
from peeropt_core.problems.linear.setup import Setup
from peeropt_core.problems.linear.stratified.intercept_export import pool_intercepts
from peeropt_core.problems.linear.stratified.site_effects import SiteEffectLoss
from peeropt_core.problems.linear.used_columns import UsedColumns

# They only serve to rank the coefficients, which is not worth doubling a huge model's size.
_MAX_DEVIATIONS = 100_000


async def model_at(
    point: Vector, site: Site, setup: Setup, columns: UsedColumns, net: Network
) -> LinearModel:
    """Only site effects take passes."""
    job, schema, risk, moments = site.job, site.schema, setup.risk, setup.moments
    x, response = point.reshape(risk.shape), Response.of(risk.loss.loss)
    coef = x[: columns.count].T / setup.units
    intercept = x[-1] if risk.intercept else np.zeros(risk.shape[1:])
    if risk.outputs > 1 and risk.constraint is None:  # only their differences matter
        intercept = intercept - intercept.mean()
    if job.data.standardize or response.hazard:  # a hazard is relative to the average row's
        intercept = intercept - coef @ moments.means
    fill = columns.widen(moments.means) if job.data.missing == "mean" else None
    deviations = columns.widen(moments.deviations) if schema.features <= _MAX_DEVIATIONS else None
    coef = columns.widen(np.array(coef, order="C"))
    parts = schema, job.data, job.problem.loss, fill, response, deviations
    model = LinearModel(coef, np.array(intercept), *parts)
    if not isinstance(risk.loss, SiteEffectLoss):
        return model
    own = risk.loss.intercept(risk.scores(point)) + float(setup.zero_row @ point)
    weight = 0.0 if risk.loss.endless else float(risk.loss.row_weights.sum())
    mean, sites = await pool_intercepts(net, site.name, own, weight)
    return replace(model, intercept=np.array(mean), sites=sites)
