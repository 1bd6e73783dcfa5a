"""How far from the optimum a linear model is: a proof where one exists, else stationarity."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from peeropt_core.arrays import Array, Vector
from peeropt_core.constraints import Nonnegative
from peeropt_core.network import Message, Network
from peeropt_core.problems.base import Certificate
from peeropt_core.problems.linear.hessian import MAX_ORDER, RowHessian, positive, symmetric

if TYPE_CHECKING:
    from peeropt_core.problems.linear.problem import LinearProblem


class Certifier(ABC):
    """`evidence` gives sums over the agent's rows; `judge` gets their means over all rows."""

    def __init__(self, problem: LinearProblem) -> None:
        self.problem = problem

    async def evidence(self, net: Network, x: Vector, z: Vector) -> Message:
        problem = self.problem
        return (problem.A.tdot(problem.loss.derivative(z, problem.y)).ravel(),)

    @abstractmethod
    def judge(self, x: Vector, objective: float, *means: Array) -> tuple[float, Certificate]: ...


async def choose(problem: LinearProblem, net: Network) -> Certifier:
    constraint = problem.constraint
    if constraint and constraint.has_oracle():
        return FrankWolfeGap(problem)
    cone = constraint is None or type(constraint) is Nonnegative
    if problem.convex and cone and (problem.l1 or problem.l2):
        return DualityGap(problem)
    if not cone:
        return Stationarity(problem, np.full(problem.size, problem.pooled_smoothness))
    (squares,) = await net.total(problem.A.column_squares(np.ones(problem.A.rows)))
    L = np.repeat(problem.loss.smoothness * squares / problem.pooled_rows, problem.outputs)
    L[problem.penalised] += problem.l2
    if problem.convex and problem.loss.has_curvature() and problem.size <= MAX_ORDER:
        return NewtonDecrement(problem, positive(L))
    return Stationarity(problem, positive(L))


class FrankWolfeGap(Certifier):
    """F(x) − F* ≤ max over the set of ∇f(x)·(x − a) + l1(‖x‖₁ − ‖a‖₁), by convexity."""

    def judge(self, x: Vector, objective: float, *means: Array) -> tuple[float, Certificate]:
        problem, w = self.problem, x[self.problem.penalised]
        assert problem.constraint is not None
        g = problem.with_ridge(means[0].copy(), x)
        v = problem.shrink(-g, 1.0)
        gap = g @ x + problem.l1 * np.abs(w).sum() + v @ problem.constraint.oracle(-v)
        return gap, "frank-wolfe-gap" if problem.convex else "stationarity"


class DualityGap(Certifier):
    """F* ≥ −mean ℓ*(θ) − penalty*(−Aᵀθ/M) for any θ; we take θ = s·ℓ′(z), with s in [0, 1].

    A free intercept admits only θ that sum to zero. So rows are grouped by the sign of ℓ′, or
    by class, and a first pass finds an s for each group that balances them.
    """

    async def evidence(self, net: Network, x: Vector, z: Vector) -> Message:
        problem = self.problem
        theta = problem.loss.derivative(z, problem.y)
        s = await self._balance(net, theta) if problem.intercept else np.ones(len(z))
        dual = np.array([problem.loss.dual(z, problem.y, s).sum()])
        return dual, problem.A.tdot((s * theta.T).T).ravel()

    async def _balance(self, net: Network, theta: Vector) -> Vector:
        y = self.problem.y
        if y.ndim == 2:
            (s,) = await net.total(y.T @ theta, then=lambda flows: (_stationary(flows),))
            by_class: Vector = y @ s
            return by_class
        rising = theta > 0
        ((up, down),) = await net.total(np.array([theta[rising].sum(), -theta[~rising].sum()]))
        # Where b ≥ 0 is required, Σθ ≥ 0 is enough.
        s_up = down / up if up > down and self.problem.constraint is None else 1.0
        return np.where(rising, s_up, up / down if down > up else 1.0)

    def judge(self, x: Vector, objective: float, *means: Array) -> tuple[float, Certificate]:
        problem = self.problem
        dual, g = float(means[0][0]), means[1]
        excess = problem.prox(-g, 1.0)[problem.penalised]  # of |g| over l1
        # Scaling θ into the l1 ball scales its dual value by no less: ℓ* is convex and ℓ*(0) ≤ 0.
        lower = dual * problem.l1 / ((problem.l1 + np.abs(excess).max(initial=0.0)) or 1.0)
        if problem.l2:
            lower = max(lower, dual - float(excess @ excess) / (2.0 * problem.l2))
        return objective - max(lower, 0.0), "duality-gap"


def _stationary(flows: Vector) -> Vector:
    """s in [0, 1] with sᵀ·flows = 0, for a Markov chain's generator; or zeros, which do too."""
    s: Vector = np.abs(np.linalg.svd(flows)[0][:, -1])
    s /= s.max()
    balanced = np.abs(s @ flows).max() <= 1e-10 * np.abs(flows).max()
    return s if balanced else np.zeros_like(s)


class Stationarity(Certifier):
    """The gradient mapping, with each entry as a share of the largest it can be at the start.

    L bounds the curvature along each entry, so a feature's units do not hide its gradient.
    """

    def __init__(self, problem: LinearProblem, L: Vector) -> None:
        super().__init__(problem)
        self._L = L

    def judge(self, x: Vector, objective: float, *means: Array) -> tuple[float, Certificate]:
        return self._or_zero_bound(objective, self._share(x, means[0]) * self.problem.scale)

    def _share(self, x: Vector, loss_gradient: Vector) -> float:
        problem, L = self.problem, self._L
        g = problem.with_ridge(loss_gradient.copy(), x)
        if problem.l1 or problem.constraint:
            moved = problem.shrink(x - g / L, 1.0 / L)
            g = L * (x - (problem.constraint.project(moved) if problem.constraint else moved))
        return float(np.sqrt(g @ (g / L) / (2.0 * problem.scale)))

    def _or_zero_bound(self, objective: float, measure: float) -> tuple[float, Certificate]:
        """F* ≥ 0 is a proof too, and a tight one on separable data and exact fits."""
        tolerance = self.problem.site.job.stop.tolerance or 0.0
        if self.problem.convex and objective <= max(measure, tolerance * self.problem.scale):
            return objective, "duality-gap"
        return measure, "stationarity"


class NewtonDecrement(Stationarity):
    """Without a penalty, a small gradient can hide a large error along a flat direction.

    So once it is small the Hessian is summed too. ½gᵀH⁺g is exactly F − F* for least squares.
    On x ≥ 0, any multiplier ν ≥ 0 gives the bound ν·x + ½(g − ν)ᵀH⁺(g − ν).
    """

    async def evidence(self, net: Network, x: Vector, z: Vector) -> Message:
        problem = self.problem
        (g,) = await super().evidence(net, x, z)
        if problem.kept_hessian is not None:
            return (g,)
        tolerance = problem.site.job.stop.tolerance or 0.0

        def is_near(total: Vector) -> Message:
            share = self._share(x, total / problem.pooled_rows)
            return (np.array([float(share * share <= tolerance)]),)

        (near,) = await net.total(g, then=is_near)
        return (g, RowHessian(problem, z).triangle()) if near[0] else (g,)

    def judge(self, x: Vector, objective: float, *means: Array) -> tuple[float, Certificate]:
        problem, g = self.problem, means[0]
        if problem.kept_hessian is not None:
            S = self._kept_whitening
        elif len(means) == 2 and np.isfinite(means[1]).all():
            S = _whitening(means[1])
        else:
            return super().judge(x, objective, g)
        nu = (
            np.where((g > 0) & (x * self._L <= g), g, 0.0)
            if problem.constraint
            else np.zeros_like(g)
        )
        slack = float(nu @ x)
        decrement = float(((S @ (g - nu)) ** 2).sum())
        if problem.quadratic:
            return min(slack + 0.5 * decrement, objective), "strong-convexity"
        # Toward a minimum at infinity the error is the whole decrement, not half of it.
        return self._or_zero_bound(objective, slack + 2.0 * decrement)

    @cached_property
    def _kept_whitening(self) -> Vector:
        assert self.problem.kept_hessian is not None
        return _whitening(self.problem.kept_hessian / self.problem.pooled_rows)


def _whitening(triangle: Vector) -> Vector:
    """S with SᵀS = H⁻¹."""
    H = symmetric(triangle)
    unit = positive(H.diagonal()) ** -0.5
    values, vectors = np.linalg.eigh(H * unit * unit[:, None])
    # Flatter directions are lost in the rounding of H, and count as this flat.
    values = np.maximum(values, 1e-15 * max(values[-1], 1.0))
    whitening: Vector = vectors.T * unit / np.sqrt(values)[:, None]
    return whitening
