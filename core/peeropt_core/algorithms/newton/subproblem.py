"""The step's target: the minimiser of the quadratic model, with the penalty and constraint."""

from dataclasses import replace

import numpy as np

from peeropt_core.algorithms.newton.active_set import Separable, minimise_by_active_set
from peeropt_core.algorithms.newton.curvature import Asking, Curvature, Explicit, unaided
from peeropt_core.algorithms.newton.lagrange_multiplier import PRICES, Multiplier, Price
from peeropt_core.arrays import Vector
from peeropt_core.constraints import Box, Constraint, Nonnegative, soft_threshold

_FALLBACK_PRODUCTS = 150


class Subproblem:
    """g·(u − x) + ½(u − x)ᵀH(u − x) + Σ l1_j·|u_j|, for u in the constraint."""

    def __init__(self, x: Vector, g: Vector, l1: Vector, constraint: Constraint | None) -> None:
        self._x, self._g, self._constraint = x, g, constraint
        self._separable = constraint is None or type(constraint) in (Box, Nonnegative)
        self._multiplier, upper = None, np.inf
        if type(constraint) is Box:
            upper = constraint.radius
        elif constraint is not None and type(constraint) in PRICES:
            # This bound holds anyway, and keeps a wrong multiplier from giving huge entries.
            self._multiplier, upper = Multiplier(constraint, x, g, l1), 2.0 * constraint.radius
        self._term = Separable(l1, 0.0 if isinstance(constraint, Nonnegative) else -upper, upper)

    def promise(self, u: Vector) -> float:
        """The fall from x to u, were there no curvature."""
        return -float(self._g @ (u - self._x)) - self._term.change(self._x, u)

    def slope(self, diagonal: Vector) -> Vector:
        """Zero exactly if x is optimal."""
        metric = self._metric(diagonal)
        return metric * (self._x - self._prox(self._x, self._g, metric))

    def minimise(self, H: Curvature) -> Asking:
        if self._separable:
            u = yield from minimise_by_active_set(H, self._x, self._g, self._term)
            if H.budget > 0 or not (self._constraint or self._term.l1.any()):
                return u
            # Where most faces are singular they are slow to search, and projections are not.
            H.budget = _FALLBACK_PRODUCTS
            g = self._g + (yield from H.times(u - self._x))
            return (yield from self._by_projections(H, u, g))
        if self._multiplier and isinstance(H, Explicit):
            return self._by_multiplier(self._multiplier, H.H)
        return (yield from self._by_projections(H, self._x, self._g))

    def _by_multiplier(self, multiplier: Multiplier, H: Vector) -> Vector:
        u = self._x

        def at(price: Price) -> Vector:
            nonlocal u
            g = self._g + H @ (u - self._x) + price.tilt + price.ridge * u
            term = replace(self._term, l1=self._term.l1 + price.l1)
            u = unaided(
                minimise_by_active_set(Explicit(H + price.ridge * np.eye(len(u))), u, g, term)
            )
            return u

        return multiplier.minimise(at, H @ self._x - self._g, H.diagonal())

    def _by_projections(self, H: Curvature, u: Vector, g: Vector) -> Asking:
        """Accelerated proximal gradient with restarts: any set, at one product a round."""
        ahead, g_ahead = u, g
        metric, rounds, enough = self._metric(H.diagonal), 0, None
        while H.budget > 0:
            moved = self._prox(ahead, g_ahead, metric)
            step = moved - ahead
            bend, slope = (yield from H.times(step)), metric * step
            if step @ bend > 1.01 * (step @ slope) > 0:
                metric = metric * (1.5 * (step @ bend) / (step @ slope))
                continue
            rounds = 0 if slope @ (moved - u) < 0 else rounds + 1
            momentum, g_moved = rounds / (rounds + 3), g_ahead + bend
            ahead, g_ahead = moved + momentum * (moved - u), g_moved + momentum * (g_moved - g)
            u, g = moved, g_moved
            enough = 0.1 * H.accuracy * H.size(slope) if enough is None else enough
            if H.size(slope) <= enough:
                break
        return u

    def _metric(self, diagonal: Vector) -> Vector:
        """A user's own set can only be projected on with all entries weighted alike."""
        known = self._separable or self._multiplier
        return diagonal if known else np.full_like(diagonal, diagonal.max())

    def _prox(self, v: Vector, g: Vector, metric: Vector) -> Vector:
        """The minimiser with diag(metric) for H, about a point v where the gradient is g."""
        pull, term, constraint = metric * v - g, self._term, self._constraint

        def at(price: Price) -> Vector:
            shrunk = soft_threshold(pull - price.tilt, term.l1 + price.l1)
            return np.clip(shrunk / (metric + price.ridge), term.lower, term.upper)

        if self._multiplier:
            return self._multiplier.minimise(at, pull, metric)
        if constraint is None or self._separable:
            return at(Price())
        return constraint.project(constraint.shrink(pull / metric, term.l1 / metric))
