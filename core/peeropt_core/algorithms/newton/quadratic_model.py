"""The root's part of a step: from the pooled gradient and Hessian to the model's minimiser."""

import math
from dataclasses import dataclass

import numpy as np

from peeropt_core.algorithms.newton.curvature import (
    COSTLY_ORDER,
    Explicit,
    Factored,
    Implicit,
    unaided,
)
from peeropt_core.algorithms.newton.subproblem import Subproblem
from peeropt_core.arrays import Array, Indices, Vector
from peeropt_core.network import Message
from peeropt_core.problems.linear.basis import Basis
from peeropt_core.problems.linear.empirical_risk import Risk
from peeropt_core.problems.linear.hessian import DAMPINGS, damped, positive, symmetric

_ROUGHEST = 0.2  # the largest share of the model's slope that a step may leave


@dataclass(frozen=True)
class Step:
    target: Vector  # the model's minimiser, on the entries that may move
    promise: float  # the fall toward it that the slope predicts


class QuadraticModel:
    """Of the risk around u, on some entries. g is the mean gradient of the loss on those."""

    def __init__(self, risk: Risk, u: Vector, g: Vector, entries: Indices | None = None) -> None:
        entries = np.arange(risk.size) if entries is None else entries
        penalised = (entries < risk.penalised.stop).astype(np.float64)
        self._risk, self._u, self._ridge = risk, u[entries], risk.l2 * penalised
        self._g = g + self._ridge * self._u
        self._subproblem = Subproblem(self._u, self._g, risk.l1 * penalised, risk.constraint)

    def step(self, triangle: Vector) -> Step:
        """With the loss's mean Hessian."""
        matrix = symmetric(triangle)
        matrix[np.diag_indices_from(matrix)] += self._ridge
        H = Explicit(damped(matrix))
        if len(matrix) > COSTLY_ORDER and not self._risk.quadratic:
            # Far from the optimum the model is rough, and the last few faces are wasted on it.
            H.accuracy = min(self._distance(H.diagonal) ** 0.5, _ROUGHEST)
        return self._toward(unaided(self._subproblem.minimise(H)))

    def step_in_basis(self, basis: Basis, triangle: Vector | None) -> Step:
        """On all entries, with the Hessian as summed for `basis`. Least squares needs none."""
        risk = self._risk
        if risk.unpenalised and risk.constraint is None:
            return self._toward(self._u - basis.solve(triangle, self._g))
        if basis.transform is None:
            return self.step(basis.gram if triangle is None else triangle)
        factor = np.kron(basis.R, np.eye(risk.outputs))
        if triangle is not None:
            factor = np.linalg.cholesky(damped(symmetric(triangle))).T @ factor
        # Only collinear columns need damping, and it would slow the others' flat directions.
        added = np.zeros(risk.shape)
        added[basis.aliased] = DAMPINGS[0]
        added = self._ridge + added.ravel() * positive(risk.entry_sizes**2) * risk.curvature
        H = Factored(np.vstack([factor, np.diag(np.sqrt(added))]))
        return self._toward(unaided(self._subproblem.minimise(H)))

    def begin(self, diagonal: Vector) -> Message:
        """Without the Hessian. Answers (v,) to ask for H·v, or else (target, promise)."""
        H = Implicit(diagonal, self._ridge, self._distance(positive(diagonal + self._ridge)))
        self._solver = self._subproblem.minimise(H)
        return self.resume(None)

    def resume(self, product: Array | None) -> Message:
        """With the mean product that was asked for. It answers as `begin` does."""
        try:
            return (next(self._solver) if product is None else self._solver.send(product),)
        except StopIteration as done:
            return done.value, np.array([self._subproblem.promise(done.value)])

    def _distance(self, metric: Vector) -> float:
        """From the optimum, between 0 and 1, by the slope in a diagonal metric."""
        squared = float(np.sum(self._subproblem.slope(metric) ** 2 / metric) / self._risk.scale)
        return min(math.sqrt(squared), 1.0)

    def _toward(self, target: Vector) -> Step:
        return Step(target, self._subproblem.promise(target))
