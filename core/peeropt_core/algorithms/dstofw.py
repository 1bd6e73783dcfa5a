"""Jiang, Zeng, Xie, Sun and Chen, "Distributed stochastic projection-free solver for constrained
optimization", Algorithm 1."""

import math
from dataclasses import dataclass

from peeropt_core.algorithms.frank_wolfe import Decay, FrankWolfe
from peeropt_core.arrays import Vector
from peeropt_core.job.problem_spec import Need
from peeropt_core.job_section import Count, Section
from peeropt_core.problems.rows_problem import RowsProblem


class Options(Section, frozen=True):
    period: Count | None = None  # by default each agent has its own, so none is written back
    decay: Decay | None = None


@dataclass
class State:
    x: Vector
    v: Vector  # the estimate of ∇f_i(x)
    g: Vector  # the tracker of the mean of the v, before it is mixed


class DstoFW(FrankWolfe[State]):
    Options = Options
    needs = (Need.ORACLE, Need.ROWS)
    nonconvex_decay = 0.5
    problem: RowsProblem

    async def start(self, x: Vector) -> State:
        self.choose_decay()
        root = 4 if self.problem.convex else 3
        # The half keeps the root of a perfect power from rounding down.
        self._period: int = self.options.period or int((self.problem.rows + 0.5) ** (1 / root))
        # A sync point passes over all rows, which the method does about once in a period.
        longest = await self.net.maximum(min(self._period, math.isqrt(self.problem.rows)))
        self.check_every = 50 * math.ceil(longest / 4)
        v = self.problem.gradient(x)
        return State(x, v, v)

    async def step(self, state: State, t: int) -> None:
        mixed, d = await self.net.mix(state.x, state.g)  # (2) and (8), in one message
        x = self.problem.toward(mixed, d, self.gamma(t))  # (3), (4)
        rows, size = self.problem.rows, self.sample_size(t)
        if (t + 1) % self._period == 0 or 2 * size >= rows:  # a sampled row is evaluated twice
            v = self.problem.gradient(x)  # (5)
        else:
            sample = self.random(t).choice(rows, size, replace=False)
            now, before = self.problem.sampled_gradients(sample, x, state.x)
            v = now - before + state.v  # (6)
        state.x, state.v, state.g = x, v, d + v - state.v  # (7)

    def sample_size(self, t: int) -> int:
        """Rule (10): it falls to q² as the period runs out."""
        q = self._period
        last = (t // q + 1) * q - 1
        return math.ceil((q * self.gamma(t) / self.gamma(last)) ** 2)
