"""The random-walk incremental method, as in section VI of Mao, Yuan, Hu, Gu, Sayed and Yin,
"Walkman: A Communication-Efficient Random-Walk Algorithm for Decentralized Optimization"."""

from peeropt_core.algorithms.baselines.step_options import DecayOptions
from peeropt_core.algorithms.random_walk import Route, Walk, WalkState
from peeropt_core.arrays import Vector
from peeropt_core.job.problem_spec import Need
from peeropt_core.job_section import Count


class Options(DecayOptions, frozen=True):
    plateau: Count = 1  # visits before the step begins to decay
    # The uniform walk would weigh each agent's rows by its degree, and miss the optimum.
    walk: Route = "metropolis"


class Incremental(Walk[WalkState]):
    """x ← prox(x − α∇f_i(x)) at each visit, with α = step·min(1, plateau/t)^decay."""

    Options = Options
    needs = (Need.PROX,)
    tolerance = 1e-2
    max_iterations = 500_000

    async def start(self, x: Vector) -> WalkState:
        self.derive(step=1.0 / await self.lipschitz())
        return WalkState(**self.launch(x))

    async def step(self, state: WalkState, t: int) -> None:
        alpha = self.options.step * min(1.0, self.options.plateau / t) ** self.options.decay
        x = state.token
        state.token = self.problem.prox(x - alpha * self.problem.gradient(x), alpha)
