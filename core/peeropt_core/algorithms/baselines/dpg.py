"""Decentralized projected gradient, as in (39) of Wai, Lafond, Scaglione and Moulines,
"Decentralized Frank–Wolfe Algorithm for Convex and Nonconvex Problems"."""

from dataclasses import dataclass

import numpy as np

from peeropt_core.algorithms.base import Algorithm
from peeropt_core.algorithms.baselines.step_options import DecayOptions
from peeropt_core.arrays import Vector
from peeropt_core.constraints import L1Ball
from peeropt_core.errors import Diverged, InputError
from peeropt_core.graphs.spec import Graphs
from peeropt_core.job.problem_spec import Need
from peeropt_core.job.spec import Job
from peeropt_core.models.low_rank import Factors
from peeropt_core.problems.completion.problem import CompletionProblem

# A message of 16 MB on every link, and an SVD of a few seconds, in every iteration.
MAX_ENTRIES = 1 << 21


@dataclass
class State:
    x: Vector  # for ratings, the whole matrix


class DPG(Algorithm[State]):
    """x ← prox(Wx − α∇f_i(Wx)), with α = step·t^−decay."""

    Options = DecayOptions
    needs = (Need.PROX,)
    graphs = Graphs.CHANGING
    tolerance = 1e-2
    max_iterations = 20_000

    @classmethod
    def objection(cls, job: Job) -> str | None:
        return None if Need.RATINGS in job.problem.offers else super().objection(job)

    async def start(self, x: Vector) -> State:
        if isinstance(self.problem, CompletionProblem):
            x = _whole(self.problem)
        self.derive(step=0.9 * 2.0 / await self.lipschitz())
        return State(x)

    async def step(self, state: State, t: int) -> None:
        alpha, problem = self.options.step * t**-self.options.decay, self.problem
        x = await self.net.mix(state.x)
        if isinstance(problem, CompletionProblem):
            state.x = _matrix_step(problem, x, alpha)
        else:
            state.x = problem.prox(x - alpha * problem.gradient(x), alpha)

    def iterate(self, state: State) -> Vector:
        if isinstance(self.problem, CompletionProblem):
            return state.x[self.problem.rows, self.problem.columns]
        return state.x


def _matrix_step(problem: CompletionProblem, X: Vector, alpha: float) -> Vector:
    X, observed = X.copy(), (problem.rows, problem.columns)
    X[observed] -= alpha * problem.gradient(X[observed])
    if not np.isfinite(X).all():
        raise Diverged
    left, values, right = np.linalg.svd(X, full_matrices=False)
    values = L1Ball(problem.radius).project(values)
    kept = values > 0
    problem.hold(Factors(left[:, kept], values[kept], right[kept].T))
    return _whole(problem)


def _whole(problem: CompletionProblem) -> Vector:
    height, width = problem.shape
    if height * width > MAX_ENTRIES:
        raise InputError(
            f"dpg forms the whole matrix, and {height:,} by {width:,} is beyond its limit of "
            f"{MAX_ENTRIES:,} entries. Use defw."
        )
    left, values, right = problem.own()
    whole: Vector = (left * values) @ right.T
    return whole
