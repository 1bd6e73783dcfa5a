"""The passes that add standard errors to a converged model.

One is enough for a logistic, Poisson or Cox model. A likelihood that depends on the dispersion, a
null model with an offset and the sites' intercepts each take more.
"""

import math
from dataclasses import astuple, dataclass, replace

import msgspec
import numpy as np

from peeropt_core.arrays import Array, Indices, Vector
from peeropt_core.losses import Link
from peeropt_core.losses.family import Dispersion
from peeropt_core.models.inference import Inference, StandardError, Unidentified
from peeropt_core.models.linear_model import LinearModel
from peeropt_core.network import CONCATENATION, Message, Network
from peeropt_core.problems.linear.basis import Basis
from peeropt_core.problems.linear.empirical_risk import Risk
from peeropt_core.problems.linear.inference.covariance import Covariance
from peeropt_core.problems.linear.inference.row_sums import RowSums, Totals
from peeropt_core.problems.linear.stratified.site_effects import SiteEffectLoss

# An error travels as a number, and the reason for having none as minus its place here, from 1.
_REASONS = tuple(Unidentified)
_ALIASED, _SEPARATED, _SATURATED = (-1.0 - place for place in range(len(_REASONS)))
_NULL_STEPS = 50
_ROUNDINGS = 4.0  # residuals within this many roundings of the scores are no noise of the data


@dataclass(frozen=True, kw_only=True)
class Fit:
    """A converged model without a penalty, in the coordinates of its risk."""

    risk: Risk
    basis: Basis
    u: Vector
    null: Vector  # the model without features, or a start for it
    separating: Indices
    units: Vector  # (features,): a weight over its unit is the model's coefficient
    zero_row: Vector  # (width,): this site's row of A for features that are all zero


async def with_inference(
    model: LinearModel, fit: Fit, net: Network, *, robust: bool
) -> LinearModel:
    """The model as it is if a sum overflows, which an optimum hardly allows."""
    risk = fit.risk
    sums = RowSums(risk, risk.scores(fit.u), robust=robust)
    root = _Root(fit, sums)
    null_scores = await _null_scores(fit, net)
    with np.errstate(all="ignore"):
        terms = sums.terms(fit.basis.transform, null_scores)
    if (reply := await net.total(*_sendable(*terms), then=root.errors))[0].size == 0:
        return model
    figures, errors = reply
    totals, (parameters, pearson) = Totals(*figures[:-2].tolist()), figures[-2:].tolist()

    likelihood: float | None = totals.log_likelihood if sums.has_likelihood else None
    if sums.has_dispersion:
        dispersion = Dispersion(pearson, 2.0 * totals.loss / totals.rows)
        likelihood = await _log_likelihood(sums, dispersion, net) if pearson else None
    features = len(fit.units)
    inference = Inference(
        errors="robust" if sums.robust else "classical",
        coef=_decoded(errors[:, :features]),
        intercept=_decoded(errors[:, features:]),
        rows=int(totals.rows),
        parameters=int(parameters),
        deviance=2.0 * totals.loss if sums.has_likelihood else None,
        null_deviance=2.0 * totals.null_loss if sums.has_likelihood else None,
        log_likelihood=likelihood,
        dispersion=pearson if sums.has_dispersion and pearson else None,
        events=int(totals.events) or None,
    )
    sites = model.sites
    if sites:
        found = zip(sites, await _site_errors(fit, sums, root, net), strict=True)
        sites = tuple(msgspec.structs.replace(site, error=error) for site, error in found)
    return replace(model, inference=inference, sites=sites)


class _Root:
    def __init__(self, fit: Fit, sums: RowSums) -> None:
        self._fit, self._sums = fit, sums

    def errors(self, overflows: Vector, scalars: Vector, *triangles: Vector) -> Message:
        """(figures, errors), where errors is (contrasts, width) and in the data's units."""
        if overflows[0]:
            return (np.zeros(0),)
        fit, risk, totals = self._fit, self._fit.risk, Totals(*scalars.tolist())
        self._covariance = Covariance(risk, fit.basis, bool(fit.separating.size), *triangles)
        parameters = self._covariance.rank + totals.site_intercepts
        freedom = totals.rows - parameters
        rounding = _ROUNDINGS * (risk.score_rounding(fit.u) + risk.export_rounding(fit.u))
        exact = totals.loss <= risk.total_weight * risk.curvature * rounding**2
        pearson = totals.pearson / freedom if freedom > 0 and not exact else 0.0
        # Without residuals there is nothing to estimate a dispersion or a sandwich from.
        self._saturated = not pearson and (self._sums.has_dispersion or self._sums.robust)
        self._dispersion = pearson if self._sums.has_dispersion and not self._sums.robust else 1.0

        c = np.eye(risk.A.width)
        aliased = np.isin(np.arange(len(c)), fit.basis.aliased)
        separating = np.isin(np.arange(len(c)), fit.separating)
        if risk.intercept:  # the model's own is the score of the zero row, and not A's last weight
            c[-1] = fit.zero_row
            aliased[-1], separating[-1] = self._covariance.is_aliased(c[-1:])[0], False
        errors = self._errors(c, self._covariance.variances(c), aliased, separating)
        coefficients = errors[:, : len(fit.units)]
        coefficients /= np.where(coefficients > 0, fit.units, 1.0)
        return np.array([*astuple(totals), parameters, pearson]), errors

    def site_errors(self, scalars: Vector, c: Vector, cross: Vector) -> Message:
        """From a row for each site."""
        (ranks, endless, own), covariance = scalars.T, self._covariance
        variances = own + covariance.variances(c) - 2.0 * covariance.products(c, cross)
        errors = self._errors(c, variances, covariance.is_aliased(c), endless != 0)
        return (errors[0, ranks.argsort()],)

    def _errors(self, c: Vector, variances: Vector, aliased: Array, separating: Array) -> Vector:
        errors: Vector = np.sqrt(self._dispersion * np.maximum(variances, 0.0))
        if self._saturated:
            errors[:] = _SATURATED
        errors[self._covariance.is_flat(c)] = _SEPARATED if self._fit.separating.size else _ALIASED
        errors[:, separating] = _SEPARATED
        errors[:, aliased] = _ALIASED
        return errors


async def _null_scores(fit: Fit, net: Network) -> Vector:
    """Only a logistic model with an offset has no formula for its best intercept."""
    loss, z = fit.risk.loss, fit.risk.scores(fit.null)
    if not (fit.risk.intercept and loss.offset is not None and loss.loss.link is Link.LOGIT):
        return z
    for _ in range(_NULL_STEPS):
        own = np.array([loss.derivative(z).sum(), loss.curvature(z).sum()])
        ((slope, bend),) = await net.total(own)
        # The curvature changes by a factor of e at most over a step of 1, so such a step descends.
        step = float(np.clip(slope / max(bend, 1e-300), -1.0, 1.0))
        z = z - step
        if abs(step) < 1e-6:
            break
    return z


async def _log_likelihood(sums: RowSums, dispersion: Dispersion, net: Network) -> float | None:
    with np.errstate(all="ignore"):
        own = np.array([sums.log_likelihood(dispersion)])
    overflows, (total,) = await net.total(*_sendable(own))
    return None if overflows[0] else float(total)


async def _site_errors(
    fit: Fit, sums: RowSums, root: _Root, net: Network
) -> tuple[StandardError, ...]:
    assert isinstance(fit.risk.loss, SiteEffectLoss)
    variance, means, cross = sums.site_terms()
    scalars = np.array([net.rank, fit.risk.loss.endless, min(variance, 1e290)])
    rows = (scalars[None], (means - fit.zero_row)[None], cross[None])
    (errors,) = await net.total(*rows, combine=CONCATENATION, then=root.site_errors)
    return _decoded(errors)


def _sendable(*terms: Vector) -> Message:
    """With a count of overflows in front, since a value that is not finite would end the run."""
    finite = all(math.isfinite(np.abs(term).max(initial=0.0) * 1e6) for term in terms)
    return np.array([float(not finite)]), *(t if finite else np.zeros_like(t) for t in terms)


def _decoded(errors: Vector) -> tuple[StandardError, ...]:
    return tuple(_REASONS[int(-e) - 1] if e < 0 else e for e in errors.ravel().tolist())
