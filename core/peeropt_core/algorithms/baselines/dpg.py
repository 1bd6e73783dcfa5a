"""Decentralized projected gradient, as in (39) of Wai, Lafond, Scaglione and Moulines,
"Decentralized Frank–Wolfe Algorithm for Convex and Nonconvex Problems"."""

from dataclasses import dataclass

from peeropt_core.algorithms.base import Algorithm
from peeropt_core.algorithms.baselines.step_options import DecayOptions
from peeropt_core.arrays import Vector
from peeropt_core.graphs.spec import Graphs
from peeropt_core.job.problem_spec import Need


@dataclass
class State:
    x: Vector  # as `problem.expand` gives it


class DPG(Algorithm[State]):
    """x ← prox(Wx − α∇f_i(Wx)), with α = step·t^−decay."""

    Options = DecayOptions
    needs = (Need.PROX,)
    alternative_need = Need.RATINGS
    graphs = Graphs.CHANGING
    tolerance = 1e-2
    max_iterations = 20_000

    async def start(self, x: Vector) -> State:
        state = State(self.problem.expand(x))
        self.derive(step=0.9 * 2.0 / await self.lipschitz())
        return state

    async def step(self, state: State, t: int) -> None:
        alpha = self.options.step * t**-self.options.decay
        state.x = self.problem.proximal_step(await self.net.mix(state.x), alpha)

    def iterate(self, state: State) -> Vector:
        return self.problem.restrict(state.x)
