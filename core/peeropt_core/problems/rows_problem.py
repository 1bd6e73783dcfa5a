"""What a problem that is a sum over rows gives to algorithms, beyond what every problem does."""

from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np

from peeropt_core.arrays import Indices, Vector
from peeropt_core.constraints import Constraint, between
from peeropt_core.network import Network
from peeropt_core.problems.base import Problem

# Takes v and a guess at y. The guess belongs in the algorithm's state: this keeps none.
LocalProx: TypeAlias = Callable[[Vector, Vector], Vector]

# Relative to the guess's own error, so the solves become exact as the method settles.
_REDUCTION = 1e-2
_MAX_STEPS = 500


class RowsProblem(Problem):
    """f_i(x) = (N/M)·Σ over the agent's rows + (l2/2)‖w‖², and r(x) = l1‖w‖₁ on the constraint."""

    l1: float
    l2: float
    constraint: Constraint | None
    penalised: slice  # where w lies in x
    rows: int  # this agent's
    pooled_rows: int  # M

    @abstractmethod
    def sampled_gradients(self, rows: Indices, *points: Vector) -> list[Vector]:
        """Unbiased estimates of ∇f_i at each point, from the same rows."""

    def nonsmooth(self, x: Vector) -> float:
        return self.l1 * float(np.abs(x[self.penalised]).sum())

    def toward(self, x: Vector, g: Vector, gamma: float) -> Vector:
        assert self.constraint is not None
        return between(x, self.constraint.oracle(g), gamma)

    async def pooled_toward(self, net: Network, x: Vector, g: Vector, gamma: float) -> Vector:
        """Only the atom comes down the tree. It is often sparse, and the same for all."""
        assert self.constraint is not None
        oracle = self.constraint.oracle
        (atom,) = await net.total(g, then=lambda total: (oracle(total),))
        return between(x, atom, gamma)

    def local_prox(self, beta: float) -> LocalProx:
        """Minimises f_i(y) + (β/2)‖y − v‖² over y. If f_i is not convex, β must exceed L."""
        return partial(_by_descent, self, beta)

    def strong_convexity(self) -> float:
        """A lower bound on the curvature of f_i, if that is convex."""
        return self.l2 if self.penalised.stop == self.size else 0.0

    def typical_curvature(self) -> float | None:
        """A guess at the mean eigenvalue of the pooled Hessian at the optimum, if there is one."""
        return None


def _by_descent(problem: Problem, beta: float, v: Vector, y: Vector) -> Vector:
    """Barzilai–Borwein steps, with the safe step 1/(L + β) wherever one of them overshoots."""
    safe = step = 1.0 / (problem.lipschitz + beta)
    g = problem.gradient(y) + beta * (y - v)
    first = float(g @ g)
    # Below the second term a step is lost in the rounding of y.
    enough = max(_REDUCTION**2 * first, (1e-15 / safe) ** 2 * float(y @ y))
    for _ in range(_MAX_STEPS):
        size = float(g @ g)
        if not size > enough:
            break
        trial = y - step * g
        g_trial = problem.gradient(trial) + beta * (trial - v)
        if step > safe and g_trial @ g_trial > first:
            step = safe
            continue
        bend = float(g @ (g - g_trial))
        y, g, step = trial, g_trial, max(step * size / bend, safe) if bend > 0 else safe
    return y
