"""One agent's terms of the sums that inference needs, at the fitted scores."""

from dataclasses import astuple, dataclass
from functools import cached_property

import numpy as np

from peeropt_core.arrays import Vector
from peeropt_core.losses import Family, Multinomial
from peeropt_core.losses.family import Dispersion
from peeropt_core.network import Message
from peeropt_core.problems.linear.empirical_risk import Risk
from peeropt_core.problems.linear.hessian import RowHessian, gram, lower_triangle, operator_gram
from peeropt_core.problems.linear.stratified.cox import CoxLoss
from peeropt_core.problems.linear.stratified.loss import StratifiedLoss
from peeropt_core.problems.linear.stratified.site_effects import SiteEffectLoss, shares_of


@dataclass(frozen=True)
class Totals:
    """The sums that are single numbers."""

    rows: float
    events: float
    site_intercepts: float
    loss: float
    null_loss: float
    pearson: float
    log_likelihood: float  # where it needs no dispersion


class RowSums:
    """Classical errors rest on the expected information. Robust ones are the sandwich
    H⁻¹·Σ ggᵀ·H⁻¹ of the observed Hessian H and each row's weighted gradient g."""

    def __init__(self, risk: Risk, z: Vector, *, robust: bool) -> None:
        self._risk, self._z, self._loss = risk, z, risk.loss
        loss = risk.loss.loss
        self.family = loss if isinstance(loss, Family) else None
        self.has_likelihood = loss.hazard or isinstance(loss, Family | Multinomial)
        self.has_dispersion = self.family is not None and self.family.has_dispersion
        self.robust = robust or not self.has_likelihood  # as nothing else holds without one

    def terms(self, transform: Vector | None, null_scores: Vector) -> Message:
        """The fields of `Totals`, then triangles: the information, and the sandwich's filling."""
        loss, z = self._loss, self._z
        information = self._information
        totals = Totals(
            rows=int(np.count_nonzero(loss.row_weights)),
            events=loss.events if isinstance(loss, CoxLoss) else 0,
            site_intercepts=isinstance(loss, SiteEffectLoss) and bool(loss.row_weights.any()),
            loss=loss.total(z),
            null_loss=loss.total(null_scores),
            pearson=(self._slopes**2 / np.where(information > 0, information, np.inf)).sum(),
            log_likelihood=0.0 if self.has_dispersion else self.log_likelihood(Dispersion()),
        )
        filling = [self._filling(transform)] if self.robust else []
        return np.array(astuple(totals), dtype=np.float64), self._bread(transform), *filling

    def log_likelihood(self, dispersion: Dispersion) -> float:
        loss, z = self._loss, self._z
        if isinstance(loss, CoxLoss):
            return loss.log_likelihood(z)
        if self.family is None:
            return -loss.total(z)
        held = loss.row_weights > 0
        rows = loss.shifted(z)[held], loss.y[held], loss.row_weights[held]
        return float(self.family.log_likelihood(*rows, dispersion).sum())

    def site_terms(self) -> tuple[float, Vector, Vector]:
        """The site's intercept at A = 0 errs by e − means·δ, where δ is the weights' error.

        Gives the variance of e for a dispersion of 1, the means, and e's covariance with the
        gradient, which is zero where the model holds.
        """
        A, mass = self._risk.A, float(self._diagonal.sum()) or 1.0
        means = A.tdot(shares_of(self._diagonal))
        if not self.robust:
            return 1.0 / mass, means, np.zeros_like(means)
        squares = self._slopes**2 / mass
        return float(squares.sum()) / mass, means, A.tdot(squares) - squares.sum() * means

    def _bread(self, transform: Vector | None) -> Vector:
        A = self._risk.A
        if self._z.ndim == 2:
            return RowHessian(self._risk, self._z).triangle(transform)
        H = gram(A, self._diagonal, transform)
        if coupling := self._loss.coupling(self._z, self._diagonal):
            H -= operator_gram(A, coupling, transform)
        return lower_triangle(H)

    def _filling(self, transform: Vector | None) -> Vector:
        A, slopes = self._risk.A, self._slopes
        if isinstance(self._loss, StratifiedLoss):
            return lower_triangle(operator_gram(A, self._loss.score_products(self._z), transform))
        if slopes.ndim == 1:
            return lower_triangle(gram(A, slopes**2, transform))
        order = (A.width if transform is None else transform.shape[1]) * slopes.shape[1]
        total = np.zeros((order, order))
        for rows, block in A.blocks(order):
            block = block if transform is None else block @ transform
            gradients = (block[:, :, None] * slopes[rows, None, :]).reshape(len(block), order)
            total += gradients.T @ gradients
        return lower_triangle(total)

    @cached_property
    def _slopes(self) -> Vector:
        return self._loss.derivative(self._z)

    @cached_property
    def _information(self) -> Vector:
        loss = self._loss
        if self.family is None:
            return loss.curvature(self._z)
        return loss.row_weights * self.family.information(loss.shifted(self._z), loss.y)

    @cached_property
    def _diagonal(self) -> Vector:
        return self._loss.curvature(self._z) if self.robust else self._information
