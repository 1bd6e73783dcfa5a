"""A linear model on agents that hold rows."""

from functools import cached_property
from typing import Self

import numpy as np

from peeropt_core.arrays import Array, Indices, Vector
from peeropt_core.constraints import CONSTRAINTS, Constraint, between, soft_threshold
from peeropt_core.data.design_matrix import Examples, encode
from peeropt_core.data.spec import Task
from peeropt_core.errors import InputError
from peeropt_core.losses import Loss, Multinomial
from peeropt_core.models.fitted import LinearModel
from peeropt_core.models.response import Response
from peeropt_core.network import Message, Network
from peeropt_core.problems.base import Assessment, Preconditioner, Problem, Site
from peeropt_core.problems.feature_matrix import Features
from peeropt_core.problems.linear import certificates
from peeropt_core.problems.linear.hessian import RowHessian
from peeropt_core.problems.linear.preconditioner import centre_and_scale
from peeropt_core.problems.standardization import pooled_deviations, pooled_means, prepare

# 2^26 doubles are 512 MB, and an algorithm keeps several such vectors.
MAX_SIZE = 1 << 26


class LinearProblem(Problem):
    """f_i(x) = weight·Σ loss(Ax, y) + (l2/2)‖w‖², and r(x) = l1‖w‖₁ on the constraint.

    x is `shape` flattened: (width,), or (width, K) for K > 2 classes. With an intercept, A's
    last column is ones and the last `outputs` entries of x are b. The rest are w.
    """

    A: Features
    pooled_rows: int
    weight: float  # N/M
    pooled_smoothness: float  # a cheap bound on the pooled gradient's Lipschitz constant
    start_value: float
    _certifier: certificates.Certifier

    def __init__(self, site: Site, y: Vector) -> None:
        spec = site.job.problem
        self.site = site
        self.loss, self.y = _loss_and_targets(site, y)
        self.convex = self.loss.convex
        self.quadratic = self.loss.quadratic
        self.kept_hessian: Vector | None = None
        self.intercept = spec.has_intercept
        self.outputs = self.y.shape[1] if self.y.ndim == 2 else 1
        self.shape = (site.schema.features + self.intercept, *self.y.shape[1:])
        self.size = self.shape[0] * self.outputs
        if self.size > MAX_SIZE:
            raise InputError(f"The model has {self.size:,} weights; the limit is {MAX_SIZE:,}.")
        self.penalised = slice(site.schema.features * self.outputs)
        self.l1, self.l2 = spec.l1, spec.l2
        self.constraint: Constraint | None = None
        if spec.constraint is not None:
            kind = CONSTRAINTS[spec.constraint]
            self.constraint = kind(spec.radius or kind.default_radius or 1.0)
        self.smooth = not self.l1 and self.constraint is None
        self._fill: Vector | None = None
        self._units: tuple[Vector, Vector] | None = None

    @classmethod
    async def open(cls, site: Site, net: Network) -> Self:
        data = site.job.data
        examples = encode(site.table, site.schema, data)
        assert isinstance(examples, Examples)
        self, X = cls(site, examples.y), examples.X
        if data.standardize or data.missing == "mean":
            (count,) = await net.total(np.array([X.shape[0]]))
            X, means = await pooled_means(X, int(count[0]), net)
            self._fill = means if data.missing == "mean" else None
            if data.standardize:
                self._units = means, await pooled_deviations(X, means, int(count[0]), net)
        self.A = prepare(X, self._units, self.intercept)

        start = self.start()
        losses = [self.loss_sum(np.zeros(self.size)), self.loss_sum(start)]
        own = np.array([self.A.rows, self.A.sum_of_squares(), *losses])
        if not np.isfinite(own).all():
            raise InputError(
                f"The values in {site.table.source} overflow when squared. Scale them."
            )
        ((rows, squares, at_zero, at_start),) = await net.total(own)
        self.pooled_rows = int(rows)
        self.weight = net.agents / self.pooled_rows
        self.pooled_smoothness = float(self.loss.smoothness * squares / rows + self.l2) or 1.0
        self.start_value = float(at_start / rows) + self.penalty(start)
        self.scale = float(abs(at_zero) / rows) or abs(self.start_value) or 1.0
        self._certifier = await certificates.choose(self, net)
        return self

    async def keep_hessian(self, net: Network) -> None:
        """Sum a quadratic's Hessian once. The root keeps the triangle, the rest an empty array."""
        self.kept_hessian = np.empty(0)

        def keep(triangle: Vector) -> Message:
            self.kept_hessian = triangle
            return (np.ones(1),)

        await net.total(RowHessian(self, self.y).triangle(), then=keep)

    def scores(self, x: Vector) -> Vector:
        return self.A.dot(x.reshape(self.shape))

    def loss_sum(self, x: Vector) -> float:
        return float(self.loss.value(self.scores(x), self.y).sum())

    def penalty(self, x: Vector) -> float:
        w = x[self.penalised]
        return float(self.l1 * np.abs(w).sum() + 0.5 * self.l2 * (w @ w))

    def gradient(self, x: Vector) -> Vector:
        self.row_gradients += self.A.rows
        g = self.A.tdot(self.loss.derivative(self.scores(x), self.y)).ravel()
        return self.with_ridge(self.weight * g, x)

    def value_and_gradient(self, x: Vector) -> tuple[float, Vector]:
        self.row_gradients += self.A.rows
        z, w = self.scores(x), x[self.penalised]
        value = self.weight * self.loss.value(z, self.y).sum() + 0.5 * self.l2 * (w @ w)
        g = self.A.tdot(self.loss.derivative(z, self.y)).ravel()
        return float(value), self.with_ridge(self.weight * g, x)

    async def preconditioner(self, net: Network, x: Vector) -> Preconditioner:
        return await centre_and_scale(self, net, x)

    def nonsmooth(self, x: Vector) -> float:
        return self.l1 * float(np.abs(x[self.penalised]).sum())

    def sampled_gradients(self, rows: Indices, *points: Vector) -> list[Vector]:
        """Unbiased estimates of ∇f_i at each point, from the same rows."""
        self.row_gradients += len(rows) * len(points)
        A, y, weight = self.A.take(rows), self.y[rows], self.weight * self.A.rows / len(rows)
        slopes = (self.loss.derivative(A.dot(x.reshape(self.shape)), y) for x in points)
        return [
            self.with_ridge(weight * A.tdot(theta).ravel(), x)
            for theta, x in zip(slopes, points, strict=True)
        ]

    def with_ridge(self, g: Vector, x: Vector) -> Vector:
        """Add the l2 penalty's gradient at x to g, in place."""
        if self.l2 and self.intercept:
            g[self.penalised] += self.l2 * x[self.penalised]
        elif self.l2:
            g += self.l2 * x
        return g

    @cached_property
    def lipschitz(self) -> float:
        return self.weight * self.loss.smoothness * self.A.norm_squared + self.l2

    def shrink(self, v: Vector, step: Vector | float) -> Vector:
        """The l1 penalty's part of the prox."""
        if not self.l1:
            return v
        shrunk = (self.constraint.shrink if self.constraint else soft_threshold)(v, step * self.l1)
        shrunk[self.penalised.stop :] = v[self.penalised.stop :]
        return shrunk

    def prox(self, v: Vector, step: float) -> Vector:
        v = self.shrink(v, step)
        return self.constraint.project(v) if self.constraint else v

    def toward(self, x: Vector, g: Vector, gamma: float) -> Vector:
        assert self.constraint is not None
        return between(x, self.constraint.oracle(g), gamma)

    def start(self) -> Vector:
        x = np.zeros(self.size)
        if self.constraint and self.loss.task is Task.UNSUPERVISED:  # there zero is stationary
            x = np.random.default_rng(self.site.job.seed).uniform(0.5, 1.0, self.size)
            x *= self.constraint.radius / np.linalg.norm(x)
        return self.constraint.project(x) if self.constraint else x

    async def evidence(self, net: Network, point: Vector, own: Vector) -> Message:
        z = self.scores(point)
        loss = np.array([self.loss.value(z, self.y).sum()])
        terms = await self._certifier.evidence(net, point, z)
        return tuple(term / self.pooled_rows for term in (loss, *terms))

    def judge(self, point: Vector, *sums: Array) -> Assessment:
        objective = float(sums[0][0]) + self.penalty(point)
        residual, certificate = self._certifier.judge(point, objective, *sums[1:])
        worse = objective > self.start_value + 1e-9 * self.scale
        # No bound is finer than the objective's own rounding.
        residual = max(float(residual), 0.0) + 1e-15 * abs(objective)
        return Assessment(objective, residual, certificate, worse)

    async def export(self, net: Network, point: Vector, own: Vector) -> tuple[LinearModel, Vector]:
        job, schema = self.site.job, self.site.schema
        x = point.reshape(self.shape)
        coef = x[: schema.features].T
        intercept = x[-1] if self.intercept else np.zeros(self.shape[1:])
        if self.outputs > 1 and self.constraint is None:  # only their differences matter
            intercept = intercept - intercept.mean()
        if self._units is not None:
            coef = coef / self._units[1]
            intercept = intercept - coef @ self._units[0]
        coef, intercept = np.array(coef, order="C"), np.array(intercept)
        parts = coef, intercept, schema, job.data, job.problem.loss, self._fill
        return LinearModel(*parts, Response.of(self.loss)), point


def _loss_and_targets(site: Site, y: Vector) -> tuple[Loss, Vector]:
    spec, classes = site.job.problem, len(site.schema.classes)
    loss = spec.make_loss()
    if loss.task is not Task.CLASSIFICATION:
        loss.check_targets(y, site.table.source)
        return loss, y
    if classes == 2:
        return loss, 2.0 * y - 1.0
    spec.check_classes(classes)
    return Multinomial(), (y[:, None] == np.arange(classes)).astype(np.float64)
