"""Broadcast hard thresholding: a reconstruction from section V-B of Wai, Lafond, Scaglione and
Moulines, "Decentralized Frank–Wolfe Algorithm for Convex and Nonconvex Problems", which describes
the method but gives no rule."""

from dataclasses import dataclass

import numpy as np

from peeropt_core.algorithms.base import Algorithm
from peeropt_core.algorithms.baselines.shared_draws import members_of, shared_choice
from peeropt_core.algorithms.baselines.step_options import StepOptions
from peeropt_core.arrays import Vector
from peeropt_core.job.problem_spec import Need
from peeropt_core.job.spec import Job
from peeropt_core.job_section import Count
from peeropt_core.problems.rows_problem import RowsProblem


class Options(StepOptions, frozen=True):
    sparsity: Count | None = None


@dataclass
class State:
    x: Vector


class BHT(Algorithm[State]):
    """One random agent broadcasts its x. Each of its neighbours takes the mean m of that and its
    own, and sets x ← prox(H(m − α∇f_i(m))), where H keeps the `sparsity` largest weights."""

    Options = Options
    needs = (Need.PROX, Need.ROWS)
    needs_edges = True
    tolerance = 1e-2
    floor = (
        "bht has reached its floor: it keeps only algorithm.sparsity weights, and its fixed step "
        "leaves the agents apart. Use an exact method such as p2d2."
    )
    problem: RowsProblem

    @classmethod
    def objection(cls, job: Job) -> str | None:
        given = "sparsity" in job.algorithm.options
        return super().objection(job) or (None if given else "algorithm.sparsity")

    async def start(self, x: Vector) -> State:
        net = self.net
        self._members = members_of(net.place)
        self.check_every = 25 * net.agents
        self.derive(step=1.0 / await self.lipschitz())
        return State(x)

    async def step(self, state: State, t: int) -> None:
        net, speaker = self.net, shared_choice(self._members, self.seed, t)
        if speaker in net.neighbours:
            (heard,) = await net.receive(speaker)
            state.x = self._descend(0.5 * (state.x + heard))
        elif not net.neighbours:
            state.x = self._descend(state.x)
        elif speaker == net.rank:
            for neighbour in net.neighbours:
                await net.send(neighbour, state.x)

    def _descend(self, x: Vector) -> Vector:
        alpha = self.options.step
        x = x - alpha * self.problem.gradient(x)
        weights = x[self.problem.penalised]  # a view; the intercept is always kept
        if (surplus := weights.size - self.options.sparsity) > 0:
            weights[np.argpartition(np.abs(weights), surplus)[:surplus]] = 0.0
        return self.problem.prox(x, alpha)
