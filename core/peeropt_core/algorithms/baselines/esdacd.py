"""Hendrikx, Bach and Massoulié, "Accelerated Decentralized Optimization with Local Updates for
Smooth and Strongly Convex Objectives": accelerated coordinate descent on the dual, where a
coordinate is an edge. All edges have weight one and the same chance."""

from dataclasses import dataclass

import numpy as np

from peeropt_core.algorithms.base import Algorithm
from peeropt_core.algorithms.baselines.shared_draws import partner
from peeropt_core.arrays import Vector
from peeropt_core.errors import InputError
from peeropt_core.graphs.place import Place
from peeropt_core.job.problem_spec import Need
from peeropt_core.job.spec import Job
from peeropt_core.losses import LOSSES
from peeropt_core.problems.rows_problem import RowsProblem

# ∇f_i* is taken as a proximal step with this share of the strong convexity for its penalty.
_SLACK = 1e-6
_NEED = "every agent's own loss strongly convex: l2 > 0 and no intercept, or least squares"


@dataclass
class State:
    x: Vector  # ∇f_i*(y), as of this agent's last edge
    y: Vector  # y and v each sum to zero over the agents
    v: Vector


class ESDACD(Algorithm[State]):
    needs = (Need.SMOOTH,)
    needs_edges = True
    max_iterations = 1_000_000
    remedy = None
    problem: RowsProblem

    @classmethod
    def objection(cls, job: Job) -> str | None:
        spec = job.problem
        if objection := super().objection(job):
            return objection
        ridged = spec.convex and spec.l2 and not spec.has_intercept
        return None if ridged or LOSSES[spec.loss].quadratic else _NEED

    async def start(self, x: Vector) -> State:
        problem, place = self.problem, self.net.place
        L, own = await self.lipschitz(), problem.strong_convexity()
        sigma = -await self.net.maximum(-own)
        if sigma <= 1e-10 * L:
            raise InputError(
                "esdacd needs every agent's own loss strongly convex, and some agent has too few "
                "independent rows for that. Set problem.l2 > 0 and problem.intercept = false."
            )
        self._slack = _SLACK * own
        self._local_prox = problem.local_prox(self._slack)
        ((connectivity, resistance),) = await self.net.total(
            np.zeros(1), then=lambda _: (_spectral_constants(place),)
        )
        p, sigma_dual = 1.0 / max(place.links, 1), connectivity / L
        self._theta = theta = p * np.sqrt(sigma_dual * sigma / (2.0 * resistance))
        self._v_step = theta / (p * sigma_dual)
        self._y_step = (sigma / 2.0 + theta * self._v_step) / (1.0 + theta)
        self.check_every = 25 * place.agents
        gradient = problem.gradient(x)
        y = gradient - await self.net.mean(gradient)  # so that an optimal x stays where it is
        return State(x, y, y)

    async def step(self, state: State, t: int) -> None:
        theta, y, v = self._theta, state.y, state.v
        delta = theta * (1.0 - theta) / (1.0 + theta)
        state.v, state.y = v + theta * (y - v), y + delta * (v - y)
        j = partner(self, t)
        if j is not None or not self.net.neighbours:
            state.x = self._local_prox(state.x + y / self._slack, state.x)
        if j is not None:
            await self.net.send(j, state.x)
            (x_j,) = await self.net.receive(j)
            state.v -= self._v_step * (state.x - x_j)
            state.y -= self._y_step * (state.x - x_j)


def _spectral_constants(place: Place) -> Vector:
    """The Laplacian's least positive eigenvalue, and the largest resistance across an edge."""
    if not place.edges:
        return np.ones(2)
    _, ends = np.unique(np.ravel(place.edges), return_inverse=True)
    i, j = ends[::2], ends[1::2]
    laplacian = np.diag(np.bincount(ends).astype(np.float64))
    laplacian[i, j] = laplacian[j, i] = -1.0
    values, vectors = np.linalg.eigh(laplacian)
    inverse = (vectors[:, 1:] / values[1:]) @ vectors[:, 1:].T
    return np.array([values[1], (inverse[i, i] + inverse[j, j] - 2.0 * inverse[i, j]).max()])
