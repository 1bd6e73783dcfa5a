"""The objective of a linear model, as one agent holds it. Nothing here uses the network."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from peeropt_core.arrays import Vector
from peeropt_core.constraints import Constraint, Nonnegative, soft_threshold
from peeropt_core.problems.feature_matrix import Features
from peeropt_core.problems.linear.shard_loss import ShardLoss

EPSILON = float(np.finfo(np.float64).eps)


@dataclass(frozen=True, kw_only=True)
class Risk:
    """F(u) = Σ_agents loss(Au)/total_weight + l1‖w‖₁ + (l2/2)‖w‖², for u in the constraint.

    u is `shape` flattened: (width,), or (width, K) for K > 2 classes. With an intercept, A's
    last column is ones and the last `outputs` entries of u are b. The rest are w.
    `A` and `loss` are the agent's own, and all other fields are the same on every agent.
    """

    A: Features
    loss: ShardLoss
    total_weight: float
    l1: float
    l2: float
    constraint: Constraint | None
    intercept: bool

    column_sizes: Vector  # (width,): the root mean square of each column of A
    origins: Vector  # (width,): how far centring moved each column, in A's units
    target_origin: float = 0.0  # how far it moved the target
    curvature: float  # a bound on ℓ″, or its mean at the start where there is none
    floor: float  # the mean loss never falls below this
    scale: float  # what the tolerance is a share of
    scale_at_zero: float = 0.0  # F(0), the most that rounding may raise the scale to

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.A.width, *self.loss.y.shape[1:])

    @cached_property
    def outputs(self) -> int:
        return int(np.prod(self.shape[1:]))

    @property
    def size(self) -> int:
        return self.A.width * self.outputs

    @cached_property
    def penalised(self) -> slice:
        return slice(self.size - self.intercept * self.outputs)

    @property
    def convex(self) -> bool:
        return self.loss.loss.convex

    @property
    def quadratic(self) -> bool:
        return self.loss.loss.quadratic

    @property
    def on_cone(self) -> bool:
        """Whether the constraint, if any, leaves the weights free to grow."""
        return self.constraint is None or type(self.constraint) is Nonnegative

    @property
    def unpenalised(self) -> bool:
        """Whether nothing but the data limits the weights."""
        return self.on_cone and not (self.l1 or self.l2)

    @property
    def weakly_penalised(self) -> bool:
        """Whether the weights may grow along directions that a summed Hessian loses."""
        largest = float(self.column_sizes.max(initial=0.0))
        steepest = largest * (2.0 * self.curvature * self.scale) ** 0.5
        weak = self.l1 <= 1e-4 * steepest and self.l2 <= 1e-8 * self.curvature * largest**2
        return self.on_cone and weak

    def scores(self, u: Vector) -> Vector:
        return self.A.dot(u.reshape(self.shape))

    def penalty(self, u: Vector) -> float:
        w = u[self.penalised]
        return float((self.l1 and self.l1 * np.abs(w).sum()) + 0.5 * self.l2 * (w @ w))

    def with_ridge(self, g: Vector, u: Vector) -> Vector:
        """Add the l2 penalty's gradient at u to g, in place."""
        if self.l2 and self.intercept:
            g[self.penalised] += self.l2 * u[self.penalised]
        elif self.l2:
            g += self.l2 * u
        return g

    @property
    def ridge(self) -> Vector:
        """(size,): the l2 penalty's curvature along each entry."""
        return self.with_ridge(np.zeros(self.size), np.ones(self.size))

    def shrink(self, v: Vector, step: Vector | float) -> Vector:
        """The l1 penalty's part of the prox."""
        if not self.l1:
            return v
        shrunk = (self.constraint.shrink if self.constraint else soft_threshold)(v, step * self.l1)
        shrunk[self.penalised.stop :] = v[self.penalised.stop :]
        return shrunk

    def prox(self, v: Vector, step: Vector | float) -> Vector:
        v = self.shrink(v, step)
        return self.constraint.project(v) if self.constraint else v

    @cached_property
    def entry_sizes(self) -> Vector:
        """(size,): the root mean square change of the scores for a unit change of each entry."""
        return self.column_sizes if self.outputs == 1 else self.column_sizes.repeat(self.outputs)

    @property
    def uncentred_sizes(self) -> Vector:
        """(width,): about what `column_sizes` were before centring, which sets their rounding."""
        return np.hypot(self.column_sizes, self.origins)

    def score_rounding(self, u: Vector) -> float:
        """How far rounding may move `scores`, as a root mean square."""
        return 4.0 * EPSILON * float(np.linalg.norm(self.entry_sizes * u))

    def export_rounding(self, u: Vector) -> float:
        """How far rounding may move all scores together when the centring is undone."""
        moved = np.abs(self.origins) @ np.abs(u.reshape(self.shape))
        return EPSILON * (float(np.linalg.norm(moved)) + abs(self.target_origin))
