"""Alghunaim, Yuan and Sayed, "A Linearly Convergent Proximal Gradient Algorithm for
Decentralized Optimization", recursion (47). The paper's w is our x."""

from dataclasses import dataclass

import numpy as np

from peeropt_core.algorithms.base import Algorithm
from peeropt_core.algorithms.concave_step_limit import concave_limit
from peeropt_core.arrays import Vector
from peeropt_core.job.problem_spec import Need
from peeropt_core.job_section import Positive, Section


class Options(Section, frozen=True):
    step: Positive | None = None
    dual_step: Positive = 1.0


@dataclass
class State:
    x: Vector
    x_before: Vector
    z: Vector
    psi: Vector


class P2D2(Algorithm[State]):
    Options = Options
    needs = (Need.PROX,)
    max_iterations = 200_000

    async def start(self, x: Vector) -> State:
        # On a quadratic the recursion is stable while step·L < 2 − (α + 2)·λ_max(B)/2.
        spectrum = self.net.place.spectrum
        largest_b = (1.0 - spectrum.smallest) / 2.0
        bound = max(2.0 - (self.options.dual_step + 2.0) * largest_b / 2.0, 0.1)
        bound = min(bound, concave_limit(self.problem, spectrum))
        self.derive(step=0.9 * bound / await self.lipschitz())
        return State(x, np.zeros_like(x), np.zeros_like(x), np.zeros_like(x))

    async def step(self, state: State, t: int) -> None:
        mu, alpha = self.options.step, self.options.dual_step
        shared = alpha * state.z + state.x - state.x_before
        phi = 0.5 * (shared - await self.net.mix(shared))  # (47a), with B = (I − W)/2
        psi = state.x - mu * self.problem.gradient(state.x)  # (47b)
        state.z = state.z + psi - state.psi - phi  # (47c)
        state.psi, state.x_before = psi, state.x
        state.x = self.problem.prox(state.z, mu)  # (47d)
