"""Proofs of how far from the optimum a linear model is. Each allows for its own rounding."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from peeropt_core.arrays import Array, Vector
from peeropt_core.errors import InputError
from peeropt_core.network import Message, Network
from peeropt_core.problems.base import Assessment, Certificate
from peeropt_core.problems.linear.empirical_risk import EPSILON, Risk

NO_QUERY: Vector = np.zeros(0)


@dataclass(frozen=True)
class Evidence:
    """What the root knows of the centred point u, as means over all agents' rows."""

    u: Vector
    loss: float
    objective: float
    slope: float  # the root mean square of ℓ′
    gradient: Vector  # of the loss alone
    extra: Vector  # what the certifier itself asked for
    hessian: Vector | None  # the loss's, as a triangle, where it was summed


class Certifier(ABC):
    """`terms` are an agent's sums, and `judge` assesses their totals on the root.

    The first terms need nothing from the root, so they can ride on any pass. If others would
    give a tighter answer, `query` says what to sum in a second.
    """

    def __init__(self, risk: Risk, tolerance: float) -> None:
        self.risk, self.tolerance = risk, tolerance
        self._best_bound = -math.inf

    def terms(self, z: Vector, query: Vector = NO_QUERY) -> Message:
        """At the scores z. The second array is the loss's gradient, and a Hessian may follow."""
        theta = self.risk.loss.derivative(z)
        return self._terms(z, theta, theta, [])

    async def ask(self, net: Network, u: Vector, z: Vector) -> Vector:
        """The query for the tightest answer, in a pass of its own if it takes one."""
        return NO_QUERY

    def query(self, evidence: Evidence) -> Vector:
        """For a point that has missed the tolerance: a query if that may prove it met."""
        return NO_QUERY

    def read(self, u: Vector, scalars: Array, gradient: Array, *triangle: Array) -> Evidence:
        """From the totals of `terms`."""
        weight = self.risk.total_weight
        means, hessian = scalars / weight, triangle[0] / weight if triangle else None
        loss, slope = float(means[0]), math.sqrt(means[1])
        objective = loss + self.risk.penalty(u)
        return Evidence(u, loss, objective, slope, gradient / weight, means[2:], hessian)

    def judge(self, evidence: Evidence) -> Assessment:
        objective = evidence.objective
        residual, certificate = self._measure(evidence)
        if certificate != "stationarity":
            self._check_consistency(evidence, residual)
        # No bound is finer than the objective's own rounding.
        return Assessment(
            objective, max(float(residual), 0.0) + 1e-15 * abs(objective), certificate
        )

    def rounding(self, evidence: Evidence) -> float:
        """How far the objective of the saved model may lie from the one that was summed."""
        risk, u = self.risk, evidence.u
        scores, export = risk.score_rounding(u), risk.export_rounding(u)
        pull = (
            np.linalg.norm(evidence.gradient[-risk.outputs :]) if risk.intercept else evidence.slope
        )
        return (
            evidence.slope * scores + float(pull) * export + risk.curvature * (scores + export) ** 2
        )

    @abstractmethod
    def _measure(self, evidence: Evidence) -> tuple[float, Certificate]: ...

    def _terms(self, z: Vector, theta: Vector, pull: Vector, extra: list[float]) -> Message:
        loss = self.risk.loss
        scalars = [loss.total(z), loss.squared_slopes(theta).sum(), *extra]
        return np.array(scalars), self.risk.A.tdot(pull).ravel()

    def _gradient_error(self, evidence: Evidence, share: float = 0.0) -> Vector:
        """For each entry, its rounding and the most that it moves if each ℓ′ moves by `share`."""
        return (2.0 * EPSILON + share) * evidence.slope * self.risk.entry_sizes

    def _check_consistency(self, evidence: Evidence, gap: float) -> None:
        """No point lies below a true lower bound, whether that was found here or earlier."""
        objective = evidence.objective
        slack = 1e-7 * (self.risk.scale + abs(objective) + abs(gap)) + 100 * self.rounding(evidence)
        if not math.isfinite(objective + gap + slack):
            return
        self._best_bound = max(self._best_bound, objective - gap - slack)
        if objective + slack < self._best_bound:
            raise InputError(
                f"The objective has reached {objective:.6g}, below the proved bound of "
                f"{self._best_bound:.6g}. So the loss is not convex although it says so, or one of "
                "its methods or the constraint's is wrong. Correct it."
            )


class FrankWolfeGap(Certifier):
    """F(u) − F* ≤ max over the set of ∇f(u)·(u − a) + l1(‖u‖₁ − ‖a‖₁), by convexity."""

    def _measure(self, evidence: Evidence) -> tuple[float, Certificate]:
        risk, u = self.risk, evidence.u
        assert risk.constraint is not None
        g = risk.with_ridge(evidence.gradient.copy(), u)
        v = risk.shrink(-g, 1.0)
        atom = risk.constraint.oracle(-v)
        gap = g @ u + risk.l1 * np.abs(u[risk.penalised]).sum() + v @ atom
        if not risk.convex:
            return gap, "stationarity"
        gap += self._gradient_error(evidence) @ (np.abs(u) + np.abs(atom))
        return gap + self.rounding(evidence), "frank-wolfe-gap"


class DualityGap(Certifier):
    """F* ≥ −mean ℓ*(θ) − penalty*(−Aᵀθ/M) for any θ; we take θ = s·ℓ′(z), with s in [0, 1].

    A free intercept admits only θ that sum to zero. So rows are grouped by the sign of ℓ′, or by
    class, and the groups' sums give an s for each that balances them. The first terms are those
    of s = 1, with a bound on what balancing can cost. The query is s, and removes that cost.
    """

    def terms(self, z: Vector, query: Vector = NO_QUERY) -> Message:
        loss = self.risk.loss
        theta = loss.derivative(z)
        if not query.size:
            return self._terms(z, theta, theta, self._flows(theta).tolist())
        s = loss.y @ query if z.ndim == 2 else np.where(theta > 0, query[0], query[1])
        return self._terms(z, theta, (s * theta.T).T, [loss.dual(z, s)])

    async def ask(self, net: Network, u: Vector, z: Vector) -> Vector:
        if not self.risk.intercept:
            return NO_QUERY
        flows = self._flows(self.risk.loss.derivative(z))
        (s,) = await net.total(flows, then=lambda total: (self._balance(total),))
        return s

    def query(self, evidence: Evidence) -> Vector:
        if len(evidence.extra) < 2:
            return NO_QUERY
        # In truth balancing costs about the square of its share, and zeroes the intercept's slope.
        s, b = self._balance(evidence.extra), slice(self.risk.penalised.stop, None)
        likely = self._gap(evidence, 0.0) - evidence.gradient[b] @ evidence.u[b]
        likely += (1.0 - s.min()) ** 2 * (evidence.loss - self.risk.floor)
        return s if likely <= self.tolerance * self.risk.scale else NO_QUERY

    def _flows(self, theta: Vector) -> Vector:
        """Σθ over each group of rows."""
        if not self.risk.intercept:
            return np.zeros(0)
        if theta.ndim == 2:
            return (self.risk.loss.y.T @ theta).ravel()
        return np.array([np.maximum(theta, 0.0).sum(), -np.minimum(theta, 0.0).sum()])

    def _balance(self, flows: Vector) -> Vector:
        if self.risk.outputs > 1:
            return _stationary(flows.reshape(self.risk.outputs, -1))
        up, down = flows
        # Where b ≥ 0 is required, Σθ ≥ 0 is enough.
        s_up = down / up if up > down and self.risk.constraint is None else 1.0
        return np.array([s_up, up / down if down > up else 1.0])

    def _measure(self, evidence: Evidence) -> tuple[float, Certificate]:
        unbalanced = len(evidence.extra) > 1
        share = 1.0 - float(self._balance(evidence.extra).min()) if unbalanced else 0.0
        return self._gap(evidence, share) + self.rounding(evidence), "duality-gap"

    def _gap(self, evidence: Evidence, share: float) -> float:
        """`share` is the most by which any s still has to fall."""
        risk, u, g = self.risk, evidence.u, evidence.gradient
        if len(evidence.extra) == 1:
            dual = float(evidence.extra[0])
        else:
            # −ℓ*(ℓ′(z)) = ℓ(z) − z·ℓ′(z). As s falls, that moves at worst straight to the floor.
            tilt = evidence.slope * float(risk.entry_sizes @ np.abs(u))
            dual = evidence.loss - float(g @ u) - share * (evidence.loss - risk.floor + tilt)
        pull = np.abs(g) if risk.constraint is None else -g
        pull += self._gradient_error(evidence, share) - risk.l1
        excess = np.maximum(pull[risk.penalised], 0.0)
        # The same holds as θ is scaled into the l1 ball.
        largest = float(excess.max(initial=0.0))
        lower = dual - (dual - risk.floor) * (largest and largest / (risk.l1 + largest))
        if risk.l2:
            lower = max(lower, dual - float(excess @ excess) / (2.0 * risk.l2))
        return evidence.objective - max(lower, risk.floor)


def _stationary(flows: Vector) -> Vector:
    """s in [0, 1] with sᵀ·flows = 0, for a Markov chain's generator; or zeros, which do too."""
    if not np.isfinite(flows).all():
        return np.zeros(len(flows))
    s: Vector = np.abs(np.linalg.svd(flows)[0][:, -1])
    s /= s.max()
    balanced = np.abs(s @ flows).max() <= 1e-10 * np.abs(flows).max()
    return s if balanced else np.zeros_like(s)
