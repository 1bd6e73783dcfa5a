"""The objective on one agent's rows, as a function of a flat vector."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from peeropt_core.arrays import Array, Indices, Matrix, Vector
from peeropt_core.objective import GuardedObjective


class NotANumber(Exception):
    """The objective returned a NaN that no overflow explains."""


@dataclass(frozen=True, eq=False)
class LocalSum:
    objective: GuardedObjective
    shape: tuple[int, ...]  # of x, as the objective takes it
    X: Matrix
    y: Array

    def of_rows(self, rows: Indices) -> Self:
        return replace(self, X=self.X[rows], y=self.y[rows])

    def __call__(self, x: Vector) -> tuple[float, Vector]:
        """The value and the gradient. Both are infinite where either overflows."""
        try:
            return self._evaluate(x)
        except NotANumber as error:
            raise self.objective.error(
                f"returned NaN in its {error}. Where x is out of its domain, return an infinite "
                "value, or keep x inside with problem.constraint"
            ) from None

    def probe(self, x: Vector) -> tuple[float, Vector] | None:
        """At a point that no algorithm asked for, and which may be out of the domain: then None."""
        try:
            value, gradient = self._evaluate(x)
        except NotANumber:
            return None
        return (value, gradient) if math.isfinite(value) else None

    def _evaluate(self, x: Vector) -> tuple[float, Vector]:
        objective, overflows = self.objective, list[str]()
        if not np.isfinite(x).all():
            return _overflowed(x)
        # Too long a step often gives inf − inf. That is the step's fault, not the objective's.
        with np.errstate(all="ignore", over="call", call=lambda kind, _: overflows.append(kind)):
            arguments = x.reshape(self.shape).copy(), self.X, self.y
            pair = objective.call(
                "value_and_gradient", objective.code.value_and_gradient, *arguments
            )
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise objective.error("must return a pair from value_and_gradient")
        value = float(objective.numbers("a value", pair[0], ()))
        if math.isinf(value):
            return _overflowed(x)
        gradient = objective.numbers("a gradient", pair[1], self.shape).ravel()
        if math.isfinite(value) and np.isfinite(gradient).all():
            return value, gradient
        if not overflows and (math.isnan(value) or np.isnan(gradient).any()):
            raise NotANumber("value" if math.isnan(value) else "gradient")
        return _overflowed(x)


def _overflowed(x: Vector) -> tuple[float, Vector]:
    return math.inf, np.full(x.size, math.inf)
