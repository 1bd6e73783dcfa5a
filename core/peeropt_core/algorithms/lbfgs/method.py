"""The algorithm `lbfgs`: any smooth objective, convex or not, with a penalty or constraint."""

from peeropt_core.algorithms.base import Algorithm
from peeropt_core.algorithms.lbfgs.descent import Answer, Descent, State
from peeropt_core.arrays import Vector
from peeropt_core.job.problem_spec import Need


class LBFGS(Algorithm[State]):
    needs = (Need.VALUES,)
    needs_smoothness = False
    sums_only = True
    tolerance = 1e-8
    max_iterations = 10_000
    check_every = 10
    agreed = True
    remedy = None
    floor = (
        "lbfgs can get no closer in floating point. Raise stop.tolerance; with unscaled "
        "features, data.standardize = true may help."
    )

    async def start(self, x: Vector) -> State:
        # Not at x, which a resumed run no longer knows: it must find the same preconditioner.
        problem, net = self.problem, self.net
        self._descent = Descent(problem, net, await problem.preconditioner(net, problem.start()))
        return await self._descent.start(x)

    async def step(self, state: State, t: int) -> None:
        self.exhausted = await self._descent.step(state) is Answer.STUCK
