"""A quadratic with an l1 penalty and bounds, minimised by an active-set method.

On a face, where each entry keeps its sign or stays at its bound, the objective is a plain
quadratic. Each round takes that face's Newton step and stops the entries that reach its edge.
"""

from dataclasses import dataclass

import numpy as np

from peeropt_core.algorithms.newton.curvature import Asking, Curvature
from peeropt_core.arrays import Vector


@dataclass(frozen=True)
class Separable:
    """Σ l1_j·|u_j| on lower ≤ u_j ≤ upper."""

    l1: Vector
    lower: float = -np.inf
    upper: float = np.inf

    def slope(self, u: Vector, g: Vector) -> Vector:
        """The shortest subgradient at u, where the smooth part has gradient g."""
        up = np.where(u < self.upper, g + np.where(u < 0, -self.l1, self.l1), 0.0)
        down = np.where(u > self.lower, g + np.where(u > 0, self.l1, -self.l1), 0.0)
        slope: Vector = np.minimum(up, 0.0) + np.maximum(down, 0.0)
        return slope

    def change(self, u: Vector, moved: Vector) -> float:
        return float(self.l1 @ (np.abs(moved) - np.abs(u)))


def minimise_by_active_set(H: Curvature, u: Vector, g: Vector, term: Separable) -> Asking:
    """Begins at a feasible u, where the quadratic's gradient is g."""
    kinked = term.l1 > 0
    enough = H.accuracy * H.size(term.slope(u, g))
    gain, gain_at_release, release = 0.0, -np.inf, True
    while H.budget > 0:
        slope = term.slope(u, g)
        if release:
            # Without the second test, rounding could free and stop one entry for ever.
            if H.size(slope) <= enough or gain - gain_at_release <= 1e-14 * gain:
                break
            gain_at_release = gain
            free = (slope != 0) | ((u > term.lower) & (u < term.upper) & ~(kinked & (u == 0)))
            side = np.sign(np.where(u == 0, -slope, u)) * kinked
            lower = np.where(side > 0, 0.0, term.lower)
            upper = np.where(side < 0, 0.0, term.upper)
        p = yield from H.solve(free, -(g + side * term.l1))
        edge = np.where(p > 0, upper, lower)
        room = np.divide(edge - u, p, out=np.full_like(u, np.inf), where=p != 0)
        for length in _lengths(room):
            moved = np.where(room <= length, edge, u + length * p)
            bend = (yield from H.times(moved - u)) if length else np.zeros_like(u)
            change = float((g + 0.5 * bend) @ (moved - u)) + term.change(u, moved)
            if change < 0:
                break
        u, g, gain = moved, g + bend, gain - change
        free &= room > length
        H.learn(overshot=length < 1.0)
        release = length == 1.0
        if release and not kinked.any() and np.isinf(edge).all() and free.all():
            break
    return u + 0.0


def _lengths(room: Vector) -> list[float]:
    """The whole step, then ones that stop ever fewer entries. The last cannot go uphill."""
    stops = np.sort(room[(room > 0.0) & (room < 1.0)])
    ranks = [(len(stops) >> k) - 1 for k in range(1, len(stops).bit_length())]
    return sorted({1.0, *stops[ranks], min(room.min(initial=1.0), 1.0)}, reverse=True)
