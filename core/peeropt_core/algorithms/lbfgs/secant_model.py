"""The quadratic model that the last few steps imply, and its minimiser.

Nocedal and Wright, "Numerical Optimization", section 7.2. With a penalty or constraint, Lee, Lim
and Wright, "A Distributed Quasi-Newton Algorithm for Empirical Risk Minimization with Nonsmooth
Regularization".
"""

from collections.abc import Callable, Sequence

import numpy as np

from peeropt_core.arrays import Vector
from peeropt_core.problems.base import Preconditioner

# Steps s and the changes y of the gradient over them, oldest first, scaled so that s·y = 1.
Pairs = Sequence[tuple[Vector, Vector]]

# The root's own work costs no pass, but a model that is only roughly right deserves no more.
_PROX_STEPS = 100
_PROX_ACCURACY = 1e-2


def inverse_times(pairs: Pairs, precondition: Preconditioner, g: Vector) -> Vector:
    """B⁻¹g by the two-loop recursion, from the preconditioner scaled to fit the newest pair."""
    q, alphas = g.copy(), []
    for s, y in reversed(pairs):
        alphas.append(s @ q)
        q -= alphas[-1] * y
    newest = pairs[-1][1]
    r: Vector = precondition(q) / (newest @ precondition(newest))
    for (s, y), alpha in zip(pairs, reversed(alphas), strict=True):
        r += (alpha - y @ r) * s
    return r


def proximal_minimiser(
    pairs: Pairs, prox: Callable[[Vector, float], Vector], x: Vector, g: Vector
) -> Vector:
    """Roughly the u that minimises g·(u − x) + ½(u − x)ᵀB(u − x) + r(u).

    Each proximal gradient step has Barzilai and Borwein's length, cut until the model must fall.
    """
    curvature = float(pairs[-1][1] @ pairs[-1][1])
    times = _product(pairs, curvature)
    u, enough = x, None
    for _ in range(_PROX_STEPS):
        moved = prox(u - g / curvature, 1.0 / curvature)
        step = moved - u
        change, squared = times(step), float(step @ step)
        if not step @ change > 0:
            break
        assumed, curvature = curvature, float(step @ change) / squared
        if curvature < 1.9 * assumed:
            u, g, slope = moved, g + change, assumed * squared**0.5
            enough = enough or _PROX_ACCURACY * slope
            if slope <= enough:
                break
    return u


def _product(pairs: Pairs, sigma: float) -> Callable[[Vector], Vector]:
    """v ↦ Bv, for B = σI + Σ (yyᵀ − aaᵀ): the BFGS updates unrolled."""
    Y = np.array([y for _, y in pairs])
    A = np.zeros_like(Y)

    def times(v: Vector, count: int = len(pairs)) -> Vector:
        product: Vector = sigma * v + (Y[:count] @ v) @ Y[:count] - (A[:count] @ v) @ A[:count]
        return product

    for k, (s, _) in enumerate(pairs):
        Bs = times(s, k)
        if s @ Bs > 0:  # but for rounding it is
            A[k] = Bs / np.sqrt(s @ Bs)
    return times
