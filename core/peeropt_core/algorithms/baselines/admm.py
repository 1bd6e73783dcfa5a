"""Shi, Ling, Yuan, Wu and Yin, "On the Linear Convergence of the ADMM in Decentralized Consensus
Optimization"; Ling, Shi, Wu and Ribeiro, "DLM: Decentralized Linearized Alternating Direction
Method of Multipliers". Both weigh all links alike and do not use W."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from peeropt_core.algorithms.base import Algorithm
from peeropt_core.arrays import Vector
from peeropt_core.job.problem_spec import Need
from peeropt_core.job_section import Positive, Section
from peeropt_core.problems.rows_problem import LocalProx, RowsProblem

# Of the first inner step's length, so the solves become exact as the method settles.
_REDUCTION = 1e-3
_MAX_INNER_STEPS = 500


class ExactOptions(Section, frozen=True):
    beta: Positive | None = None


class LinearizedOptions(ExactOptions, frozen=True):
    step: Positive | None = None


@dataclass
class State:
    x: Vector
    dual: Vector
    disagreement: Vector  # Σ_j (x_i − x_j) over the neighbours


class ADMM(Algorithm[State]):
    """x_i ← argmin f_i + r + dual·x + β·Σ_j ‖x − (x_i + x_j)/2‖²; dual += β·Σ_j (x_i − x_j)."""

    needs = (Need.PROX, Need.ROWS)
    problem: RowsProblem

    async def start(self, x: Vector) -> State:
        return State(x, np.zeros_like(x), np.zeros_like(x))

    async def step(self, state: State, t: int) -> None:
        beta = self.options.beta
        x = self.minimise(state.x, state.dual + beta * state.disagreement)
        state.x, state.disagreement = x, np.zeros_like(x)
        for (x_j,) in await self.net.exchange(x):
            state.disagreement += x - x_j
        state.dual = state.dual + beta * state.disagreement

    @abstractmethod
    def minimise(self, x: Vector, pull: Vector) -> Vector:
        """The y that minimises f_i(y) + r(y) + pull·y + (stiffness/2)‖y − x‖²."""

    @property
    def stiffness(self) -> float:
        # A lone agent counts as its own neighbour, which keeps the subproblem strongly convex.
        return float(2.0 * self.options.beta * max(len(self.net.neighbours), 1))


async def default_beta(algorithm: Algorithm[Any], curvature: float) -> float:
    """The penalty that suits local functions of this curvature."""
    net, place = algorithm.net, algorithm.net.place
    if algorithm.problem.convex:
        # Slow mixing calls for a firmer penalty, as the best is near 1/√(spectral gap).
        degree = max(2.0 * place.links / place.agents, 1.0)
        return float(curvature / (16.0 * degree * np.sqrt(1.0 - place.spectrum.second)))
    # Every subproblem must be convex, with room to spare, however few links it has.
    return 2.0 * curvature / max(-await net.maximum(-len(place.neighbours)), 1.0)


def composite_prox(problem: RowsProblem, stiffness: float) -> LocalProx:
    """From v and a guess, the y that minimises f_i(y) + r(y) + (stiffness/2)‖y − v‖²."""
    if problem.l1 or problem.constraint:
        return partial(_by_proximal_steps, problem, stiffness)
    return problem.local_prox(stiffness)


def _by_proximal_steps(problem: RowsProblem, stiffness: float, v: Vector, y: Vector) -> Vector:
    """Accelerated, where the problem is convex."""
    step = 1.0 / (problem.lipschitz + stiffness)
    root = np.sqrt(step * stiffness)
    momentum = (1.0 - root) / (1.0 + root) if problem.convex else 0.0
    ahead, enough = y, None
    for _ in range(_MAX_INNER_STEPS):
        gradient = problem.gradient(ahead) + stiffness * (ahead - v)
        y, before = problem.prox(ahead - step * gradient, step), y
        moved = np.linalg.norm(y - ahead)
        enough = enough or max(_REDUCTION * moved, 1e-15 * np.linalg.norm(y))
        if not moved > enough:
            break
        ahead = y + momentum * (y - before)
    return y


class DADMM(ADMM):
    Options = ExactOptions
    remedy = "Raise algorithm.beta, or leave it out"

    async def start(self, x: Vector) -> State:
        self.derive(beta=await default_beta(self, await self.lipschitz()))
        self._solve = composite_prox(self.problem, self.stiffness)
        return await super().start(x)

    def minimise(self, x: Vector, pull: Vector) -> Vector:
        return self._solve(x - pull / self.stiffness, x)


class DLADMM(ADMM):
    """f_i gives way to its tangent at x_i, plus ‖x − x_i‖²/(2·step)."""

    Options = LinearizedOptions

    async def start(self, x: Vector) -> State:
        self.derive(step=0.9 * 2.0 / await self.lipschitz())
        self.derive(beta=await default_beta(self, 2.0 / self.options.step))
        return await super().start(x)

    def minimise(self, x: Vector, pull: Vector) -> Vector:
        mu = 1.0 / (self.stiffness + 1.0 / self.options.step)
        return self.problem.prox(x - mu * (self.problem.gradient(x) + pull), mu)
