"""Frank–Wolfe methods for one agent that holds all the rows. They differ in their gradient.

Hazan and Luo, "Variance-Reduced and Projection-Free Stochastic Optimization"; Reddi, Sra, Póczos
and Smola, "Stochastic Frank-Wolfe Methods for Nonconvex Optimization"; Yurtsever, Sra and Cevher,
"Conditional Gradient Methods via Stochastic Path-Integrated Differential Estimator".
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from peeropt_core.algorithms.frank_wolfe import Decay, FrankWolfe
from peeropt_core.arrays import Vector
from peeropt_core.job.problem_spec import Need
from peeropt_core.job.spec import Job
from peeropt_core.job_section import Count, Section
from peeropt_core.problems.rows_problem import RowsProblem


class Options(Section, frozen=True):
    decay: Decay | None = None


class BatchOptions(Options, frozen=True):
    batch: Count | None = None


class PeriodOptions(BatchOptions, frozen=True):
    period: Count | None = None


@dataclass
class State:
    x: Vector
    anchor: Vector  # an earlier point, for the methods that reduce variance; at first empty
    anchor_gradient: Vector


class FW(FrankWolfe[State]):
    Options: ClassVar[type[Section]] = Options

    @classmethod
    def objection(cls, job: Job) -> str | None:
        alone = None if job.agents == 1 else "all rows on one agent (network.agents = 1)"
        return super().objection(job) or alone

    async def start(self, x: Vector) -> State:
        self.choose_decay()
        return State(x, np.zeros(0), np.zeros(0))

    async def step(self, state: State, t: int) -> None:
        # Agents may join a run under way. They then pool their estimates.
        gradient = await self.net.mean(self.estimate(state, t))
        state.x = self.problem.toward(state.x, gradient, self.gamma(t))

    def estimate(self, state: State, t: int) -> Vector:
        return self.problem.gradient(state.x)


class SFW(FW):
    """A fresh sample each iteration, which grows so that its error keeps pace with γ."""

    Options: ClassVar[type[Section]] = BatchOptions
    needs = (Need.ORACLE, Need.ROWS)
    nonconvex_decay = 0.5
    problem: RowsProblem

    def estimate(self, state: State, t: int) -> Vector:
        batch = self.options.batch or (t * t if self.problem.convex else t)
        return self.sampled(t, batch, state.x)[0]

    def sampled(self, t: int, batch: int, *points: Vector) -> list[Vector]:
        rows = self.problem.rows
        if batch >= rows:
            return [self.problem.gradient(x) for x in points]
        return self.problem.sampled_gradients(self.random(t).integers(rows, size=batch), *points)


class SVFW(SFW):
    """The full gradient once a period, and in between a sample of how it has changed since."""

    Options = PeriodOptions
    moves_anchor: ClassVar[bool] = False
    powers: ClassVar[tuple[float, float]] = (1 / 3, 2 / 3)  # of the rows: period and batch

    async def start(self, x: Vector) -> State:
        rows = self.problem.pooled_rows
        period, batch = (math.ceil(rows**power - 1e-9) for power in self.powers)
        self.derive(period=period, batch=batch)
        return await super().start(x)

    def estimate(self, state: State, t: int) -> Vector:
        if (t - 1) % self.options.period == 0 or not state.anchor.size:
            state.anchor, state.anchor_gradient = state.x, self.problem.gradient(state.x)
            return state.anchor_gradient
        now, then = self.sampled(t, self.options.batch, state.x, state.anchor)
        estimate = state.anchor_gradient + now - then
        if self.moves_anchor:
            state.anchor, state.anchor_gradient = state.x, estimate
        return estimate


class SpiderFW(SVFW):
    """The change is sampled from one iterate to the next, and added up."""

    moves_anchor = True
    powers = (1 / 2, 1 / 2)
