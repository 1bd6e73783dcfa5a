"""Li, Shi and Yan, "A Decentralized Proximal-Gradient Method with Network Independent Step-Sizes
and Separated Convergence Rates"; Yuan, Ying, Zhao and Sayed, "Exact Diffusion for Distributed
Optimization and Learning"."""

from dataclasses import dataclass
from typing import ClassVar

from peeropt_core.algorithms.base import Algorithm
from peeropt_core.algorithms.baselines.step_options import StepOptions
from peeropt_core.algorithms.concave_step_limit import longest_step
from peeropt_core.arrays import Vector
from peeropt_core.job.problem_spec import Need


@dataclass
class State:
    x: Vector
    z: Vector
    psi: Vector  # x − α∇f_i(x), one iteration ago
    mixing: bool


class NIDS(Algorithm[State]):
    """z ← z − x_k + W̄(2x_k − x_{k−1} − α(g_k − g_{k−1})) and x = prox(z)."""

    Options = StepOptions
    needs: ClassVar[tuple[Need, ...]] = (Need.PROX,)
    mixes_first_step: ClassVar[bool] = False

    async def start(self, x: Vector) -> State:
        self.derive(step=0.9 * await longest_step(self, 2.0))
        return State(x, x, x, self.mixes_first_step)

    async def step(self, state: State, t: int) -> None:
        alpha = self.options.step
        psi = state.x - alpha * self.problem.gradient(state.x)
        phi = psi + state.x - state.psi
        if state.mixing:
            phi = 0.5 * (phi + await self.net.mix(phi))
        state.z = state.z - state.x + phi
        state.x, state.psi, state.mixing = self.problem.prox(state.z, alpha), psi, True


class ExactDiffusion(NIDS):
    needs = (Need.SMOOTH,)
    mixes_first_step = True
