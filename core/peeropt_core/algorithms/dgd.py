"""Yuan, Ling and Yin, "On the Convergence of Decentralized Gradient Descent", iteration (3)."""

from dataclasses import dataclass

from peeropt_core.algorithms.base import Algorithm
from peeropt_core.algorithms.concave_step_limit import concave_limit
from peeropt_core.arrays import Vector
from peeropt_core.graphs.spec import Graphs
from peeropt_core.job.problem_spec import Need
from peeropt_core.job_section import NonNegative, Positive, Section

_FLOOR = (
    "dgd has reached its floor: a fixed step stops short of the optimum, by an amount that grows "
    "with it. Use an exact method such as p2d2, or set algorithm.decay."
)


class Options(Section, frozen=True):
    step: Positive | None = None
    decay: NonNegative = 0.0


@dataclass
class State:
    x: Vector


class DGD(Algorithm[State]):
    """x ← prox(Wx − α∇f_i(x)), with α = step·t^−decay. On basis pursuit's dual it is (21)."""

    Options = Options
    needs = (Need.PROX,)
    alternative_need = Need.DUAL
    graphs = Graphs.CHANGING
    tolerance = 2e-2
    max_iterations = 20_000

    async def start(self, x: Vector) -> State:
        spectrum, has_floor = self.net.place.spectrum, self.problem.needs_consensus
        bound = min(1.0 + spectrum.smallest, concave_limit(self.problem, spectrum))  # Theorem 1
        if has_floor:
            # The floor grows as step/(1 − λ₂). Make up for a slow graph, but not to a standstill.
            bound = min(bound, max(1.0 - spectrum.second, 0.05))
        self.derive(step=0.9 * bound / await self.lipschitz())
        if not self.options.decay:
            self.floor = _FLOOR if has_floor else f"dgd has stalled: {self.problem.stall_advice}"
        return State(x)

    async def step(self, state: State, t: int) -> None:
        alpha = self.options.step * t**-self.options.decay
        mixed = await self.net.mix(state.x)
        state.x = self.problem.prox(mixed - alpha * self.problem.gradient(state.x), alpha)
