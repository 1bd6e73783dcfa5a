"""Balls and the simplex: a multiplier μ turns the condition on the norm into a penalty."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from peeropt_core.arrays import Vector
from peeropt_core.constraints import Constraint, L1Ball, L2Ball, NonnegativeBall, Simplex


class Price(NamedTuple):
    """The penalty l1·‖u‖₁ + tilt·Σu + (ridge/2)·‖u‖²."""

    l1: float = 0.0
    tilt: float = 0.0
    ridge: float = 0.0


PRICES: dict[type[Constraint], Price] = {
    L1Ball: Price(l1=1.0),
    Simplex: Price(tilt=1.0),
    L2Ball: Price(ridge=1.0),
    NonnegativeBall: Price(ridge=1.0),
}
# How far toward the end of its range μ moves until the radius is bracketed.
_STRIDES = (1 / 64, 1 / 8, 1 / 2, 3 / 4, 15 / 16, 1.0)


@dataclass(frozen=True)
class _Trial:
    mu: float
    u: Vector
    excess: float  # of u's norm over the radius, as a share of it


class Multiplier:
    """Minimises a quadratic on the set. Each search begins at the μ where the last one ended."""

    def __init__(self, constraint: Constraint, x: Vector, g: Vector, l1: Vector) -> None:
        self._constraint, self._l1 = constraint, l1
        self._unit = PRICES[type(constraint)]
        self._order = 2 if self._unit.ridge else 1
        # This is the right μ if x, with gradient g, is optimal.
        self._mu = -float(g @ x + l1 @ np.abs(x)) / constraint.radius**self._order

    def minimise(self, at: Callable[[Price], Vector], pull: Vector, diagonal: Vector) -> Vector:
        """`at` minimises the quadratic plus a price. `pull` is minus its gradient at zero."""
        radius = self._constraint.radius
        least, most = 0.0, float(np.abs(pull).max())
        if self._unit.ridge:
            most = float(np.linalg.norm(pull)) / radius
        if self._unit.tilt:
            least = -(most + self._l1.max() + radius * diagonal.max())
        if not least <= self._mu <= most or not (self._mu or self._unit.ridge):
            self._mu = 0.1 * most

        def attempt(mu: float) -> _Trial:
            self._mu, u = mu, at(Price(*(mu * part for part in self._unit)))
            return _Trial(mu, u, float(np.linalg.norm(u, self._order)) / radius - 1.0)

        u = _on_radius(attempt, least, self._mu, most)
        return self._constraint.project(u)


def _on_radius(attempt: Callable[[float], _Trial], least: float, mu: float, most: float) -> Vector:
    """The norm falls as μ grows. Bracket the radius, then close in by secants and halving."""
    last = before = attempt(mu)
    for stride in _STRIDES:
        end = most if last.excess > 0 else least
        if last.excess * before.excess <= 0 or last.mu == end:
            break
        last, before = attempt(end + (1.0 - stride) * (last.mu - end)), last
    if last.excess * before.excess >= 0:
        return last.u if before.excess else before.u
    outside, inside = (last, before) if last.excess > 0 else (before, last)
    for count in range(150):
        if abs(last.excess) <= 1e-14 or inside.mu - outside.mu <= 1e-14 * abs(last.mu):
            break
        rise = last.excess - before.excess
        mu = last.mu - last.excess * (last.mu - before.mu) / rise if rise else np.inf
        if count % 4 == 3 or not outside.mu < mu < inside.mu:
            mu = 0.5 * (outside.mu + inside.mu)
        last, before = attempt(mu), last
        outside, inside = (last, inside) if last.excess > 0 else (outside, last)
    # Where H is singular the norm jumps at μ, and the solution lies between the two sides.
    return inside.u + inside.excess / (inside.excess - outside.excess) * (outside.u - inside.u)
