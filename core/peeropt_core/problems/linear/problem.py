"""A linear model on agents that hold rows."""

import math
from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from peeropt_core.arrays import Array, Indices, Vector
from peeropt_core.data.design_matrix import Examples, encode
from peeropt_core.data.spec import Task
from peeropt_core.errors import InputError
from peeropt_core.models.fitted import Model
from peeropt_core.models.linear_model import LinearModel
from peeropt_core.network import Message, Network
from peeropt_core.problems.base import MAX_SIZE, Assessment, Preconditioner, Site
from peeropt_core.problems.feature_matrix import Features
from peeropt_core.problems.flatness import FLAT, is_flat
from peeropt_core.problems.linear import diagnostics
from peeropt_core.problems.linear.basis import Basis, find_basis
from peeropt_core.problems.linear.empirical_risk import Risk
from peeropt_core.problems.linear.export import model_at
from peeropt_core.problems.linear.hessian import MAX_ORDER
from peeropt_core.problems.linear.inference.passes import Fit, with_inference
from peeropt_core.problems.linear.job_loss import shard_loss_of
from peeropt_core.problems.linear.local_prox import exact_prox
from peeropt_core.problems.linear.optimality_bounds import Certifier, DualityGap, FrankWolfeGap
from peeropt_core.problems.linear.preconditioner import centre_and_scale
from peeropt_core.problems.linear.robust_start import robust_start
from peeropt_core.problems.linear.setup import Setup, set_up
from peeropt_core.problems.linear.shard_loss import NO_FLOOR, ShardLoss
from peeropt_core.problems.linear.stationarity import NewtonDecrement, Stationarity
from peeropt_core.problems.linear.used_columns import UsedColumns, agree_on_columns
from peeropt_core.problems.rows_problem import LocalProx, RowsProblem
from peeropt_core.problems.standardization import subtract

# A matrix of this order is 32 MB, and its inverse takes about a second.
_MAX_LOCAL_ORDER = 2000


class LinearProblem(RowsProblem):
    """f_i(x) = weight·Σ loss(Ax, y) + (l2/2)‖w‖², and r(x) = l1‖w‖₁ on the constraint.

    Gossip methods work on the model x, through `A` and `shard_loss`. The certificates and
    `newton` work on `risk`, which is the same objective in the coordinates of `centring`.
    Both have only the `columns` that some site uses.
    """

    certifier: Certifier
    basis: Basis | None = None  # of a convex model without a penalty, if its Hessian can be summed
    separating: Indices  # the columns that separate the data, once the run is diagnosed

    def __init__(
        self, site: Site, shard_loss: ShardLoss, setup: Setup, columns: UsedColumns, agents: int
    ) -> None:
        self.site, self.shard_loss, self._setup, self.columns = site, shard_loss, setup, columns
        self.risk = risk = setup.risk
        self.centring, self.loss = setup.centring, shard_loss.loss
        self.size, self.penalised = risk.size, risk.penalised
        self.convex, self.concave = self.loss.convex, self.loss.concave
        self.l1, self.l2, self.constraint = risk.l1, risk.l2, risk.constraint
        self.quadratic, self.smooth = risk.quadratic, not (risk.l1 or risk.constraint)
        self.rows, self.pooled_rows = risk.A.rows, setup.rows
        self.weight = agents / risk.total_weight  # N/M
        self.separating = np.zeros(0, np.int64)
        self._start, self._start_value = self._usual_start(), setup.value_at_zero

    @classmethod
    async def open(cls, site: Site, net: Network) -> Self:
        examples = encode(site.table, site.schema, site.job.data)
        assert isinstance(examples, Examples)
        loss = shard_loss_of(site, examples)
        size = (site.schema.features + site.job.problem.has_intercept) * math.prod(loss.y.shape[1:])
        if size > MAX_SIZE:
            raise InputError(f"The model has {size:,} weights; the limit is {MAX_SIZE:,}.")
        columns = await agree_on_columns(site.job.problem, examples.X, net)
        setup = await set_up(site, columns.narrow(examples.X), loss, net)
        self = cls(site, loss, setup, columns, net.agents)
        await self._choose_start(net)
        self.scale = self.risk.scale or abs(self._start_value) or 1.0
        self.risk = risk = replace(self.risk, scale=self.scale)
        curved = risk.convex and self.loss.has_curvature()
        if risk.unpenalised and curved and risk.size <= MAX_ORDER:
            self.basis = await find_basis(risk, net)
        self.certifier = certifier_for(risk, site.job.stop.tolerance or 0.0, self.basis)
        return self

    def with_value(self, key: str, value: float) -> Self:
        """On the same rows, with another l1, l2 or radius. It takes no pass."""
        other, job = copy(self), self.site.job.with_value(key, value)
        other.site, spec = replace(self.site, job=job), job.problem
        other.l1, other.l2 = float(spec.l1), float(spec.l2)
        other.constraint = spec.make_constraint()
        other.risk = replace(self.risk, l1=other.l1, l2=other.l2, constraint=other.constraint)
        other.certifier = certifier_for(other.risk, self.certifier.tolerance, self.basis)
        return other

    @cached_property
    def A(self) -> Features:
        """The features in the coordinates of x."""
        if self.centring.centres is None:
            return self.risk.A
        return Features(
            subtract(self.risk.A.X, -np.append(self.centring.centres, 0.0)), self.risk.A.shift
        )

    def typical_curvature(self) -> float:
        """From the Hessian's trace. Losses other than a quadratic flatten as the fit improves."""
        sizes, centres = self.risk.column_sizes, self.centring.centres
        squares = sizes @ sizes + (0.0 if centres is None else centres @ centres)
        trace = float(self.risk.curvature * squares + self.l2) or 1.0
        return trace / self.A.width * (1.5 if self.quadratic else 0.2)

    def scores(self, x: Vector) -> Vector:
        return self.A.dot(x.reshape(self.risk.shape))

    def gradient(self, x: Vector) -> Vector:
        return self._gradient(x, self.scores(x))

    def value_and_gradient(self, x: Vector) -> tuple[float, Vector]:
        z, w = self.scores(x), x[self.penalised]
        value = self.weight * self.shard_loss.total(z) + 0.5 * self.l2 * float(w @ w)
        return value, self._gradient(x, z)

    def _gradient(self, x: Vector, z: Vector) -> Vector:
        self.row_gradients += self.A.rows
        g = self.A.tdot(self.shard_loss.derivative(z)).ravel()
        return self.risk.with_ridge(self.weight * g, x)

    def sampled_gradients(self, rows: Indices, *points: Vector) -> list[Vector]:
        self.row_gradients += len(rows) * len(points)
        A, loss = self.A.take(rows), self.shard_loss.take(rows)
        weight = self.weight * self.A.rows / len(rows)
        slopes = (loss.derivative(A.dot(x.reshape(self.risk.shape))) for x in points)
        return [
            self.risk.with_ridge(weight * A.tdot(theta).ravel(), x)
            for theta, x in zip(slopes, points, strict=True)
        ]

    async def preconditioner(self, net: Network, x: Vector) -> Preconditioner:
        return await centre_and_scale(replace(self.risk, A=self.A, loss=self.shard_loss), net, x)

    @cached_property
    def lipschitz(self) -> float:
        norm = self.A.weighted_norm_squared(self.shard_loss.row_weights)
        return self.weight * self.loss.smoothness * norm + self.l2

    def local_prox(self, beta: float) -> LocalProx:
        if self.quadratic and min(self.rows, self.A.width) <= _MAX_LOCAL_ORDER:
            solve = exact_prox(self.A, self.shard_loss, self.weight, self.risk.ridge, beta)
            return lambda v, _: solve(v)  # an exact solve needs no guess
        return super().local_prox(beta)

    def strong_convexity(self) -> float:
        if not self.quadratic or self.A.width > _MAX_LOCAL_ORDER:
            return super().strong_convexity()
        H = self.weight * self.A.gram(self.shard_loss.row_weights) + np.diag(self.risk.ridge)
        return float(np.linalg.eigvalsh(H)[0])

    def prox(self, v: Vector, step: float) -> Vector:
        return self.risk.prox(v, step)

    def start(self) -> Vector:
        return self._start.copy()

    def null_model(self) -> Vector:
        """The intercept-only model, or zero where that is no worse."""
        b = self._setup.null_intercept
        return np.zeros(self.size) if b is None else np.append(np.zeros(self.penalised.stop), b)

    def _usual_start(self) -> Vector:
        x = np.zeros(self.size)
        if self.constraint and self.loss.task is Task.UNSUPERVISED:  # there zero is stationary
            x = np.random.default_rng(self.site.job.seed).uniform(0.5, 1.0, self.size)
            x *= self.constraint.radius / np.linalg.norm(x)
        return self.constraint.project(x) if self.constraint else x

    async def _choose_start(self, net: Network) -> None:
        if self._start.any():
            (loss,) = await net.total(np.array([self.shard_loss.total(self.scores(self._start))]))
            self._start_value = loss[0] / self.risk.total_weight + self.risk.penalty(self._start)
        elif self._setup.null_intercept is not None and self._is_far_from_zero:
            self._start = self.null_model()
        if self._may_be_flat:
            u = await robust_start(self.risk, self._start_value, net)
            self._start = self._start if u is None else self.centring.backward(u)

    @property
    def _is_far_from_zero(self) -> bool:
        """From zero, gossip would fit the target's mean by the weights, and be slow to undo it."""
        return self.risk.scale < 1e-3 * (self._setup.value_at_zero - self.risk.floor)

    @property
    def _may_be_flat(self) -> bool:
        return self.loss.task is Task.REGRESSION and not self.convex

    async def evidence(self, net: Network, point: Vector, own: Vector) -> Message:
        u = self.centring.forward(point)
        z = self.risk.scores(u)
        return self.certifier.terms(z, await self.certifier.ask(net, u, z))

    def judge(self, point: Vector, *sums: Array) -> Assessment:
        evidence = self.certifier.read(self.centring.forward(point), *sums)
        found = self.certifier.judge(evidence)
        curvature, at_zero = self.risk.curvature, self._setup.value_at_zero
        if self._may_be_flat and is_flat(evidence.loss, evidence.slope, curvature, at_zero):
            found = replace(found, residual=self.scale, dead_end=FLAT)
        margin = 1e-9 * max(self.scale, abs(self._start_value))
        return replace(found, worse_than_start=found.objective > self._start_value + margin)

    async def diagnose(self, net: Network, point: Vector, step: Vector | None) -> list[str]:
        u, features, warnings = self.centring.forward(point), self.columns.count, []
        self.separating = await diagnostics.separating_columns(self.risk, self.basis, u, step, net)
        aliased = self.separating[:0] if self.basis is None else self.basis.aliased
        # A column that is zero in every row, such as an unused index, is nothing to warn of.
        aliased = aliased[self.risk.uncentred_sizes[aliased] > 0]
        for columns, warning in (
            (aliased, diagnostics.collinearity_warning),
            (self.separating, diagnostics.separation_warning),
        ):
            if (columns := columns[columns < features]).size:
                names = self.site.schema.feature_names()
                warnings.append(warning([names[at] for at in self.columns.positions(columns)]))
        return warnings

    async def export(self, net: Network, point: Vector, own: Vector) -> tuple[LinearModel, Vector]:
        return await model_at(point, self.site, self._setup, self.columns, net), point

    async def infer(self, net: Network, point: Vector, model: Model) -> Model:
        errors, setup = self.site.job.problem.errors, self._setup
        narrowed = self.columns.kept is not None
        if errors == "none" or self.basis is None or self.constraint or narrowed:
            return model
        assert isinstance(model, LinearModel)
        fit = Fit(
            risk=self.risk,
            basis=self.basis,
            u=self.centring.forward(point),
            null=self.centring.forward(self.null_model()),
            separating=self.separating,
            units=setup.units,
            zero_row=setup.zero_row,
        )
        return await with_inference(model, fit, net, robust=errors == "robust")

    def save(self) -> dict[str, Array]:
        return {} if self.columns.kept is None else {"columns": self.columns.kept}

    def adopt(self, array: Array, saved: Mapping[str, Array]) -> Array:
        old, outputs = replace(self.columns, kept=saved.get("columns")), self.risk.outputs
        is_point = array.shape[-1:] == ((old.count + self.risk.intercept) * outputs,)
        if not is_point or np.array_equal(old.kept, self.columns.kept):  # type: ignore[arg-type]
            return array
        return np.apply_along_axis(self.columns.convert, -1, array, old, outputs)


def certifier_for(risk: Risk, tolerance: float, basis: Basis | None) -> Certifier:
    """The tightest certificate that holds for this risk."""
    if risk.constraint and risk.constraint.has_oracle():
        return FrankWolfeGap(risk, tolerance)
    # Only the dual point of a ridge without an intercept never has to shrink toward the floor.
    floored = risk.floor > NO_FLOOR or (risk.l2 and not risk.intercept)
    if risk.convex and risk.on_cone and (risk.l1 or risk.l2) and floored:
        return DualityGap(risk, tolerance)
    return NewtonDecrement(risk, tolerance, basis) if basis else Stationarity(risk, tolerance)
