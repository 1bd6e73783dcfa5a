"""An estimate of a gradient's Lipschitz constant, where the user gives none.

A bound over all x seldom exists. This takes the largest curvature that it meets on a short descent
from the start, on the agent's own rows. So it can be too small, and then the run diverges.
"""

from collections.abc import Callable

import numpy as np

from peeropt_core.arrays import Vector

# Gives None where x is out of the function's domain.
Gradient = Callable[[Vector], Vector | None]

_STOPS, _STEPS_BETWEEN, _DIRECTIONS = 4, 20, 8
_MARGIN = 1.5


def estimate_lipschitz(
    gradient: Gradient, prox: Callable[[Vector, float], Vector], x: Vector
) -> float:
    largest = 0.0
    for step in range((_STOPS - 1) * _STEPS_BETWEEN + 1):
        if (g := gradient(x)) is None:
            break
        if step % _STEPS_BETWEEN == 0:
            largest = max(largest, _curvature(gradient, x, g))
        # Where the function is still straight, a step as long as x shows more of it.
        length = 1.0 / max(largest, float(np.linalg.norm(g) / (1.0 + np.linalg.norm(x))), 1e-300)
        x = prox(x - length * g, length)
    return _MARGIN * largest


def _curvature(gradient: Gradient, x: Vector, g: Vector) -> float:
    """The Hessian's norm on a Krylov space at x. Its products are differences of the gradient."""
    reach = 1e-4 * (float(np.linalg.norm(x)) or 1.0)
    way = np.random.default_rng(0).standard_normal(x.size)
    basis, products = np.empty((0, x.size)), []
    for _ in range(_DIRECTIONS):
        rest = way - (basis @ way) @ basis
        if (length := np.linalg.norm(rest)) <= 1e-6 * np.linalg.norm(way):
            break
        basis = np.vstack([basis, rest / length])
        if (moved := gradient(x + reach * basis[-1])) is None:
            break
        products.append(way := (moved - g) / reach)
    return float(np.linalg.norm(products, 2)) if products else 0.0
