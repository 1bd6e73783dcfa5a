"""Ling, Xu, Yin and Wen, "Decentralized Low-Rank Matrix Completion", with the consensus step of
Lin and Ling, "Decentralized Privacy-Preserving Low-Rank Matrix Completion".

The matrix is X·Yᵀ. Each agent has a copy of X, and the rows of Y for the columns that it has rated.
Z is its part of the matrix with its ratings written in: X·Yᵀ plus sparse residuals, never formed.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from peeropt_core.algorithms.base import Algorithm
from peeropt_core.algorithms.baselines.step_options import StepOptions
from peeropt_core.arrays import Matrix, Vector
from peeropt_core.errors import Diverged, InputError
from peeropt_core.job.problem_spec import Need
from peeropt_core.job.spec import Job
from peeropt_core.job_section import Count
from peeropt_core.losses import LOSSES
from peeropt_core.models.low_rank import Factors, compress
from peeropt_core.problems.completion.problem import CompletionProblem


class Options(StepOptions, frozen=True):
    rank: Count | None = None


@dataclass
class State:
    X: Vector
    Y: Vector
    correction: Vector  # EXTRA's
    whole_Y: Vector  # for all columns, gathered at a sync point; no step uses it


class Factorization(Algorithm[State]):
    Options = Options
    needs = (Need.RATINGS,)
    tolerance = 1e-4
    max_iterations = 5000
    problem: CompletionProblem

    @classmethod
    def objection(cls, job: Job) -> str | None:
        if objection := super().objection(job):
            return objection
        ready = LOSSES[job.problem.loss].quadratic and "rank" in job.algorithm.options
        return None if ready else "the squared loss and algorithm.rank"

    async def start(self, x: Vector) -> State:
        problem, rank = self.problem, self.options.rank
        if rank > problem.max_rank:
            raise InputError(f"algorithm.rank can be at most {problem.max_rank} for this matrix.")
        self.derive(step=0.15 * (1.0 + self.net.place.spectrum.smallest))
        self.floor = (
            "factorization has settled. It fits a rank, not the trace ball, so it can be certified "
            "only where it fits the ratings exactly from inside the ball."
        )
        width, observed = problem.shape[1], problem.observed
        self._columns, columns, counts = np.unique(
            problem.columns[observed], return_inverse=True, return_counts=True
        )
        self._at = problem.rows[observed], columns
        self._repeats = np.bincount(observed)[observed]
        ratings, holders = await self.net.total(
            np.bincount(self._columns, counts, width), np.bincount(self._columns, minlength=width)
        )
        self._shares = (counts / ratings[self._columns])[:, None]

        # Beyond the rank of the matrix to go on from, X is zero and Y random.
        left, values, right = compress([problem.own()], rank)
        X = np.zeros((problem.shape[0], rank))
        Y = self.random(0, shared=True).standard_normal((width, rank)) / np.sqrt(width)
        X[:, : len(values)], Y[:, : len(values)] = left * values, right
        balance = np.sqrt(self.net.agents * width / holders.sum())  # makes the mean YᵀY about I
        return State(X / balance, balance * Y[self._columns], np.zeros_like(X), balance * Y)

    async def step(self, state: State, t: int) -> None:
        X, Y, S = state.X, state.Y, self._residuals(state)
        # One step of EXTRA toward the agents' mean of Z·Y.
        mixed = await self.net.mix(X)
        target = X @ (Y.T @ Y) + S @ Y
        state.X = mixed - self.options.step * (X - target) + state.correction
        state.correction = state.correction + 0.5 * (mixed - X)
        gram = _finite(state.X.T @ state.X)
        # The least-squares fit of X·Yᵀ to Z.
        state.Y = (Y @ (X.T @ state.X) + S.T @ state.X) @ np.linalg.pinv(gram, hermitian=True)

    def iterate(self, state: State) -> Vector:
        return self.problem.entries(Factors(state.X, np.ones(self.options.rank), state.whole_Y))

    async def answer(self, state: State) -> Vector:
        """A column that several agents have rated is their mean, weighted by their ratings."""
        Y = np.zeros_like(state.whole_Y)
        Y[self._columns] = self._shares * state.Y
        X, state.whole_Y = await self.net.total(state.X / self.net.agents, Y)
        _finite((X.T @ X) @ (state.whole_Y.T @ state.whole_Y))
        rank = self.options.rank
        self.problem.hold(compress([Factors(X, np.ones(rank), state.whole_Y)], rank))
        return self.problem.entries(self.problem.own())

    def _residuals(self, state: State) -> Matrix:
        """Z − X·Yᵀ. A pair that was rated several times takes the mean of its ratings."""
        problem = self.problem
        problem.row_gradients += len(problem.y)
        fit = Factors(state.X, np.ones(self.options.rank), state.Y).entries(*self._at)
        misses = (problem.y - fit) / self._repeats
        return sparse.coo_array((misses, self._at), (len(state.X), len(state.Y)))


def _finite(array: Vector) -> Vector:
    if not np.isfinite(array).all():
        raise Diverged
    return array
