"""A user's own objective on agents that hold rows."""

import math
from functools import cached_property
from typing import Self

import numpy as np

from peeropt_core.arrays import Array, Indices, Matrix, Vector
from peeropt_core.constraints import soft_threshold
from peeropt_core.data.design_matrix import encode
from peeropt_core.data.spec import Task
from peeropt_core.models.objective_model import ObjectiveModel
from peeropt_core.network import Message, Network
from peeropt_core.objective import GuardedObjective
from peeropt_core.problems.base import MAX_SIZE, Assessment, Certificate, Site
from peeropt_core.problems.moments import MomentSums
from peeropt_core.problems.objective.gradient_check import check_gradient
from peeropt_core.problems.objective.local_sum import LocalSum
from peeropt_core.problems.objective.smoothness import estimate_lipschitz
from peeropt_core.problems.rows_problem import RowsProblem
from peeropt_core.problems.standardization import canonical, units_of


class ObjectiveProblem(RowsProblem):
    """The penalties and the constraint apply to all of x."""

    _f: LocalSum
    _weight: float  # N/M
    _start_value: float
    _proximal_step: float = 0.0  # of the gradient mapping, where there is a prox

    def __init__(self, site: Site) -> None:
        spec, classes = site.job.problem, len(site.schema.classes)
        self._site = site
        self._objective = GuardedObjective(spec.loss, f"on {site.name}", classes, spec.scale or 1.0)
        self.l1, self.l2, self.constraint = float(spec.l1), float(spec.l2), spec.make_constraint()
        self.convex, self.smooth = spec.convex, not (self.l1 or self.constraint)
        first = self._first_point()
        self._shape, self.size, self.penalised = first.shape, first.size, slice(first.size)
        self._start = self.constraint.project(first.ravel()) if self.constraint else first.ravel()
        self._sizes = np.where(first, np.abs(first), 1.0).ravel()  # typical of each parameter
        self._fill: Vector | None = None
        self._units: Array | None = None

    @classmethod
    async def open(cls, site: Site, net: Network) -> Self:
        self = cls(site)
        objective, start = self._objective, self._start
        self._f = LocalSum(objective, self._shape, *await self._own_rows(net))
        self.rows, (value, _) = len(self._f.y), self._f(start)
        if math.isinf(value):
            raise objective.error("is not finite at its start. Start elsewhere, or scale the data")
        if objective.code.check_gradient:
            check_gradient(self._f, start, self._sizes)
        ((rows, total),) = await net.total(np.array([self.rows, value]))
        self.pooled_rows, self._weight = int(rows), net.agents / rows
        self._start_value = float(total / rows) + self._penalty(start)
        self.scale = abs(self._start_value) or 1.0
        if not self.smooth:
            self._proximal_step = 1.0 / ((await net.mean(np.array([self.lipschitz])))[0] or 1.0)
        return self

    def _first_point(self) -> Array:
        objective, features = self._objective, self._site.schema.features

        def draw() -> Array:
            rng = np.random.default_rng([self._site.job.seed, *b"start"])
            returned = objective.call("start", objective.code.start, features, rng)
            return objective.numbers("a start", returned)

        first = draw()
        if not (0 < first.size <= MAX_SIZE and np.isfinite(first).all()):
            raise objective.error(f"must start from 1 to {MAX_SIZE:,} finite numbers")
        if not np.array_equal(first, draw()):
            raise objective.error("gives another start each time. Draw only from its rng")
        return first

    async def _own_rows(self, net: Network) -> tuple[Matrix, Array]:
        site, data = self._site, self._site.job.data
        if unused := site.schema.auxiliary:
            raise self._objective.error(f"is given only X and y. Remove data.{min(unused)}")
        examples = encode(site.table, site.schema, data)
        X, gaps = examples.X, data.missing == "mean"
        if data.standardize or gaps:
            sums = MomentSums([canonical(X)], None, site.table.source, gaps=gaps)
            (moments,), _, _ = await sums.pool(net, np.zeros(0))
            (X,), self._fill = sums.matrices, moments.means if gaps else None
            self._units = np.array(units_of(moments)) if data.standardize else None
        y = examples.y.astype(np.int64 if site.schema.task is Task.CLASSIFICATION else np.float64)
        y.flags.writeable = False
        return self._objective.rows(X, self._units), y

    def start(self) -> Vector:
        return self._start.copy()

    def gradient(self, x: Vector) -> Vector:
        return self.value_and_gradient(x)[1]

    def value_and_gradient(self, x: Vector) -> tuple[float, Vector]:
        self.row_gradients += self.rows
        value, g = self._f(x)
        return self._weight * value + 0.5 * self.l2 * float(x @ x), self._weight * g + self.l2 * x

    def sampled_gradients(self, rows: Indices, *points: Vector) -> list[Vector]:
        self.row_gradients += len(rows) * len(points)
        f, weight = self._f.of_rows(rows), self._weight * self.rows / len(rows)
        return [weight * f(x)[1] + self.l2 * x for x in points]

    @cached_property
    def lipschitz(self) -> float:
        f, objective = self._f, self._objective
        given = objective.call("smoothness", objective.code.smoothness, f.X, f.y)
        if given is not None:
            if not 0 <= (bound := float(objective.numbers("a smoothness", given, ()))) < math.inf:
                raise objective.error("must give a smoothness that is finite and not negative")
            return self._weight * bound + self.l2

        def gradient(x: Vector) -> Vector | None:
            found = f.probe(x)
            return None if found is None else self._weight * found[1] + self.l2 * x

        return estimate_lipschitz(gradient, self.prox, self._start)

    def prox(self, v: Vector, step: float) -> Vector:
        v = self._shrink(v, step)
        return self.constraint.project(v) if self.constraint else v

    def _shrink(self, v: Vector, step: float) -> Vector:
        shrink = self.constraint.shrink if self.constraint else soft_threshold
        return shrink(v, step * self.l1) if self.l1 else v

    def _penalty(self, x: Vector) -> float:
        return self.nonsmooth(x) + 0.5 * self.l2 * float(x @ x)

    async def evidence(self, net: Network, point: Vector, own: Vector) -> Message:
        value, g = self._f(point)
        return np.array([value]), g

    def judge(self, point: Vector, *sums: Array) -> Assessment:
        objective = float(sums[0][0]) / self.pooled_rows + self._penalty(point)
        residual, certificate = self._certify(point, sums[1] / self.pooled_rows + self.l2 * point)
        worse = objective > self._start_value + 1e-9 * self.scale
        # No bound is finer than the objective's own rounding.
        residual = max(residual, 0.0) + 1e-15 * abs(objective)
        return Assessment(objective, residual, certificate, worse)

    def _certify(self, x: Vector, g: Vector) -> tuple[float, Certificate]:
        """How far F can fall from x, where g is the gradient of its smooth part."""

        def fall_to(u: Vector) -> float:
            return float(g @ (x - u)) + self.nonsmooth(x) - self.nonsmooth(u)

        bounds: list[tuple[float, Certificate]] = []
        if self.constraint and self.constraint.has_oracle():
            gap = fall_to(self.constraint.oracle(-self._shrink(-g, 1.0)))
            bounds.append((gap, "frank-wolfe-gap" if self.convex else "stationarity"))
        if self.convex and self.l2:  # F lies above its tangent plus (l2/2)‖u − x‖²
            u = self.prox(x - g / self.l2, 1.0 / self.l2)
            gap = fall_to(u) - 0.5 * self.l2 * float((u - x) @ (u - x))
            bounds.append((gap, "strong-convexity"))
        if bounds:
            return min(bounds)
        if step := self._proximal_step:
            g = (x - self.prox(x - step * g, step)) / step
        # The change of F if each parameter moved by its own size, which does not depend on units.
        return float(np.linalg.norm(g * np.maximum(np.abs(x), self._sizes))), "stationarity"

    async def export(
        self, net: Network, point: Vector, own: Vector
    ) -> tuple[ObjectiveModel, Vector]:
        job, x = self._site.job, point.reshape(self._shape).copy()
        about = self._site.schema, job.data, job.problem.loss, self._objective.code.scale
        return ObjectiveModel(x, *about, self._fill, self._units), point
