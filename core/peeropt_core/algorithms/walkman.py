"""Mao, Yuan, Hu, Gu, Sayed and Yin, "Walkman: A Communication-Efficient Random-Walk Algorithm
for Decentralized Optimization", Algorithm 1."""

from dataclasses import dataclass
from typing import Literal

from peeropt_core.algorithms.random_walk import Route, Walk, WalkState
from peeropt_core.arrays import Vector
from peeropt_core.job.problem_spec import Need
from peeropt_core.job_section import Positive, Section
from peeropt_core.problems.rows_problem import RowsProblem


class Options(Section, frozen=True):
    beta: Positive | None = None
    update: Literal["prox", "gradient"] = "prox"
    walk: Route = "uniform"


@dataclass
class State(WalkState):
    y: Vector
    z: Vector


class Walkman(Walk[State]):
    """The token is the paper's x̄, which always equals the agents' mean of y − z/β."""

    Options = Options
    needs = (Need.PROX, Need.ROWS)
    remedy = "Raise algorithm.beta, or leave it out"
    problem: RowsProblem

    async def start(self, x: Vector) -> State:
        self.derive(beta=self._default_beta(await self.lipschitz()))
        beta = self.options.beta
        if self.options.update == "prox":
            self._local_prox = self.problem.local_prox(beta)
        z = self.problem.gradient(x)  # so that an optimal x stays where it is
        return State(x, z, **self.launch(await self.net.mean(x - z / beta)))

    def _default_beta(self, L: float) -> float:
        problem = self.problem
        if self.options.update == "gradient":
            return 2.0 * L
        if not problem.convex:
            return 3.0 * L  # on a concave quadratic a visit multiplies z by L/(β − L)
        typical = problem.typical_curvature()  # the best β is near it
        return min(max(typical or L, L / 100.0), L / 4.0)

    async def step(self, state: State, t: int) -> None:
        beta = self.options.beta
        x = self.point(state.token)  # (10a)
        if self.options.update == "prox":
            y = self._local_prox(x + state.z / beta, state.y)  # (10b)
        else:
            y = x + (state.z - self.problem.gradient(state.y)) / beta  # (10b′)
        z = state.z + beta * (x - y)  # (10c)
        state.token = state.token + (y - state.y - (z - state.z) / beta) / self.net.agents  # (10d)
        state.y, state.z = y, z

    def point(self, token: Vector) -> Vector:
        return self.problem.prox(token, 1.0 / self.options.beta)

    def iterate(self, state: State) -> Vector:
        return state.y
