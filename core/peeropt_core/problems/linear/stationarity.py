"""How far from the optimum a linear model is, where no penalty or bound gives a dual proof."""

import math

import numpy as np

from peeropt_core.arrays import Vector
from peeropt_core.network import Message, Network
from peeropt_core.problems.base import Certificate
from peeropt_core.problems.linear.basis import Basis
from peeropt_core.problems.linear.empirical_risk import EPSILON, Risk
from peeropt_core.problems.linear.hessian import RowHessian, positive
from peeropt_core.problems.linear.optimality_bounds import NO_QUERY, Certifier, Evidence

_HESSIAN: Vector = np.ones(1)  # the query for it


class Stationarity(Certifier):
    """The gradient mapping, with each entry as a share of the largest it can be at the start."""

    def __init__(self, risk: Risk, tolerance: float) -> None:
        super().__init__(risk, tolerance)
        # L bounds the curvature along each entry, so a feature's units do not hide its gradient.
        L = positive(risk.curvature * risk.entry_sizes**2 + risk.ridge)
        # A user's own set can only be projected on with all entries weighted alike.
        self._L = L if risk.on_cone else np.full(risk.size, L.sum() / risk.outputs)

    def _measure(self, evidence: Evidence) -> tuple[float, Certificate]:
        share = self._share(evidence.u, evidence.gradient)
        return self._or_floor(evidence, share * self.risk.scale)

    def _share(self, u: Vector, loss_gradient: Vector) -> float:
        risk, L = self.risk, self._L
        g = risk.with_ridge(loss_gradient.copy(), u)
        if risk.l1 or risk.constraint:
            g = L * (u - risk.prox(u - g / L, 1.0 / L))
        return float(np.sqrt(g @ (g / L) / (2.0 * risk.scale)))

    def _or_floor(self, evidence: Evidence, measure: float) -> tuple[float, Certificate]:
        """The loss's floor is a proof too, and a tight one on separable data and exact fits."""
        gap = evidence.objective - self.risk.floor + self.rounding(evidence)
        if self.risk.convex and gap <= max(measure, self.tolerance * self.risk.scale):
            return gap, "duality-gap"
        return measure, "stationarity"


class NewtonDecrement(Stationarity):
    """Without a penalty, a small gradient can hide a large error along a flat direction.

    So the gradient is measured by the Hessian: ½gᵀH⁺g is exactly F − F* for least squares.
    On u ≥ 0, any multiplier ν ≥ 0 gives the bound ν·u + ½(g − ν)ᵀH⁺(g − ν). Under a penalty, g
    is a subgradient of F, and the bound holds if the basis is complete.
    """

    def __init__(self, risk: Risk, tolerance: float, basis: Basis) -> None:
        super().__init__(risk, tolerance)
        self._basis = basis

    def terms(self, z: Vector, query: Vector = NO_QUERY) -> Message:
        terms = super().terms(z)
        if not query.size:
            return terms
        return *terms, RowHessian(self.risk, z).triangle(self._basis.transform)

    async def ask(self, net: Network, u: Vector, z: Vector) -> Vector:
        if self.risk.quadratic:
            return NO_QUERY
        (query,) = await net.total(
            *self.terms(z), then=lambda *totals: (self.query(self.read(u, *totals)),)
        )
        return query

    def query(self, evidence: Evidence) -> Vector:
        if self.risk.quadratic or evidence.hessian is not None:
            return NO_QUERY
        near = self._share(evidence.u, evidence.gradient) ** 2 <= self.tolerance
        return _HESSIAN if near else NO_QUERY

    def _measure(self, evidence: Evidence) -> tuple[float, Certificate]:
        risk, basis, u, g = self.risk, self._basis, evidence.u, evidence.gradient
        if not risk.quadratic and evidence.hessian is None:
            # A gradient alone is never enough to pass.
            share = max(self._share(u, g), math.sqrt(self.tolerance))
            return self._or_floor(evidence, share * risk.scale)
        g, slack = self._subgradient(u, risk.with_ridge(g.copy(), u))
        if not risk.quadratic:
            decrement = float(g @ basis.solve(evidence.hessian, g))
            # Toward a minimum at infinity the error is the whole decrement, not half of it.
            return self._or_floor(evidence, slack + 2.0 * decrement)
        error = self._gradient_error(evidence)
        distance = np.linalg.norm(basis.T.T @ g) + np.linalg.norm(basis.T.T * error)
        distance = distance * (1.0 + basis.error) + risk.score_rounding(u) + risk.export_rounding(u)
        gap = slack + 0.5 * float(distance) ** 2
        if not basis.complete:  # a direction that was left out may hold a better fit
            return self._or_floor(evidence, gap)
        return min(gap, evidence.objective + self.rounding(evidence)), "strong-convexity"

    def _subgradient(self, u: Vector, g: Vector) -> tuple[Vector, float]:
        """g + ξ − ν for a slope ξ of the l1 penalty and a multiplier ν, kept short; and ν·u."""
        risk, T = self.risk, self._basis.T
        l1 = risk.l1 * (np.arange(risk.size) < risk.penalised.stop)
        if risk.constraint:
            least, most = np.where(u * self._L <= np.maximum(g + l1, 0.0), -np.inf, g + l1), g + l1
        else:
            least, most = g + np.where(u > 0, l1, -l1), g + np.where(u < 0, -l1, l1)
        short = np.clip(0.0, least, most)
        # Rounding gives collinear columns the same error in g, which the Hessian knows to be
        # harmless. Removing it from some of them alone would make it look like a real slope.
        if risk.outputs == 1 and (free := (u == 0) & (least < most)).any():
            alike = short.copy()
            alike[free] -= np.linalg.lstsq(T[free].T, T.T @ short, rcond=EPSILON**2)[0]
            candidates = short, np.clip(alike, least, most)
            short = min(candidates, key=lambda s: float(np.linalg.norm(T.T @ s)))
        return short, float((most - short) @ u) if risk.constraint else 0.0
