"""What the Frank–Wolfe methods share: their step size, and repeated mixing."""

from typing import Annotated, ClassVar, Literal

import msgspec

from peeropt_core.algorithms.base import Algorithm, State
from peeropt_core.arrays import Vector
from peeropt_core.job.problem_spec import Need

Aggregate = Literal["gossip", "tree"]
Decay = Annotated[float, msgspec.Meta(gt=0, le=1)]


class FrankWolfe(Algorithm[State]):
    """A method whose options have a `decay`. Its iterates never leave the bounded constraint."""

    needs: ClassVar[tuple[Need, ...]] = (Need.ORACLE,)
    tolerance = 1e-2
    max_iterations = 20_000
    remedy = None
    nonconvex_decay: ClassVar[float] = 0.75

    def choose_decay(self) -> None:
        if not self.problem.convex:
            self.derive(decay=self.nonconvex_decay)

    def gamma(self, t: int) -> float:
        decay: float | None = self.options.decay
        return 2.0 / (t + 1) if decay is None else float(t**-decay)

    async def mix_repeatedly(self, v: Vector, rounds: int) -> Vector:
        for _ in range(rounds):
            v = await self.net.mix(v)
        return v
