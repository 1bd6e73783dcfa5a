"""An estimate of a gradient's Lipschitz constant, where the user gives none.

A bound over all x seldom exists. This takes the largest curvature that it meets on a short descent
from the start, on the agent's own rows. So it can be too small, and then the run diverges.
"""

from collections.abc import Callable

import numpy as np

from peeropt_core.arrays import Vector

# Gives None where x is out of the function's domain.
Gradient = Callable[[Vector], Vector | None]

_STOPS, _STEPS_BETWEEN, _POWER_STEPS = 4, 20, 8
_MARGIN = 1.5


def estimate_lipschitz(
    gradient: Gradient, prox: Callable[[Vector, float], Vector], x: Vector
) -> float:
    way, largest = np.random.default_rng(0).standard_normal(x.size), 0.0
    for step in range((_STOPS - 1) * _STEPS_BETWEEN + 1):
        if (g := gradient(x)) is None:
            break
        if step % _STEPS_BETWEEN == 0:
            way, curvature = _sharpest(gradient, x, g, way)
            largest = max(largest, curvature)
        # Where the function is still straight, a step as long as x shows more of it.
        length = 1.0 / max(largest, float(np.linalg.norm(g) / (1.0 + np.linalg.norm(x))), 1e-300)
        x = prox(x - length * g, length)
    return _MARGIN * largest


def _sharpest(gradient: Gradient, x: Vector, g: Vector, way: Vector) -> tuple[Vector, float]:
    """The power method on the Hessian at x, whose products are differences of the gradient."""
    reach, curvature = 1e-4 * (float(np.linalg.norm(x)) or 1.0), 0.0
    for _ in range(_POWER_STEPS):
        moved = gradient(x + reach / np.linalg.norm(way) * way)
        if moved is None or not (moved != g).any():
            break
        way = moved - g
        curvature = float(np.linalg.norm(way)) / reach
    return way, curvature
