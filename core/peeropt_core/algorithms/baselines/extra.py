"""Shi, Ling, Wu and Yin, "EXTRA: An Exact First-Order Algorithm for Decentralized Consensus
Optimization" and "A Proximal Gradient Algorithm for Decentralized Composite Optimization"."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from peeropt_core.algorithms.base import Algorithm
from peeropt_core.algorithms.baselines.step_options import StepOptions
from peeropt_core.algorithms.concave_step_limit import longest_step
from peeropt_core.arrays import Vector
from peeropt_core.job.problem_spec import Need


@dataclass
class State:
    x: Vector
    correction: Vector  # Σ (W − W̄)x over the earlier iterates


class PGExtra(Algorithm[State]):
    """z ← z + Wx_k − W̄x_{k−1} − α(g_k − g_{k−1}) and x = prox(z), summed over k."""

    Options = StepOptions
    needs: ClassVar[tuple[Need, ...]] = (Need.PROX,)

    async def start(self, x: Vector) -> State:
        # On a quadratic the recursion is stable while step·L is below this.
        bound = (5.0 + 3.0 * self.net.place.spectrum.smallest) / 4.0
        self.derive(step=0.9 * await longest_step(self, bound))
        return State(x, np.zeros_like(x))

    async def step(self, state: State, t: int) -> None:
        alpha = self.options.step
        mixed = await self.net.mix(state.x)
        z = mixed - alpha * self.problem.gradient(state.x) + state.correction
        state.correction = state.correction + 0.5 * (mixed - state.x)
        state.x = self.problem.prox(z, alpha)


class Extra(PGExtra):
    needs = (Need.SMOOTH,)
