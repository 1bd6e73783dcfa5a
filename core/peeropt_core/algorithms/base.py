"""What an algorithm is: the code of one agent, with no I/O, clock or global randomness."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Generic, TypeVar

import msgspec
import numpy as np

from peeropt_core.algorithms.sync_query import Check
from peeropt_core.arrays import Vector
from peeropt_core.graphs.spec import Graphs
from peeropt_core.job.problem_spec import Need
from peeropt_core.job.spec import Job
from peeropt_core.job_section import Section
from peeropt_core.network import Network
from peeropt_core.problems.base import Problem

State = TypeVar("State")


# Users' subclasses have members of their own, so a new one here needs a name that they would not
# have chosen.
class Algorithm(ABC, Generic[State]):
    """Subclasses write `start` and `step`.

    All that changes between iterations must be in the state: a mutable dataclass of arrays and
    numbers. After a crash `start` runs again and the saved fields replace those it made, so
    what it leaves on `self` must not depend on its starting point.
    """

    Options: ClassVar[type[Section]] = Section  # the keys of [algorithm]
    needs: ClassVar[tuple[Need, ...]] = ()
    alternative_need: ClassVar[Need | None] = None  # a problem that offers this needs no other
    needs_smoothness: ClassVar[bool] = True  # False for a method that searches for its step
    # Whether it sends nothing but sums, as masked jobs require. A plugin need not say so: under
    # masks it is stopped at the first step that is not a sum.
    sums_only: ClassVar[bool] = False
    needs_edges: ClassVar[bool] = False  # whether `net.place.edges` lists the whole graph
    graphs: ClassVar[Graphs] = Graphs.FIXED  # the widest kind of network that its theory covers

    # Defaults of [stop]. A sync point costs about as much as three rounds of gossip.
    tolerance: ClassVar[float] = 1e-6
    max_iterations: ClassVar[int] = 100_000
    check_every: int = 50
    refines: ClassVar[bool] = False  # whether it can go on past the tolerance, for `stop.refine`

    agreed: bool = False  # whether all agents always hold the very same iterate
    remedy: ClassVar[str | None] = "Lower algorithm.step, or leave it out"  # None: cannot diverge
    floor: str | None = None  # why it stops improving short of the optimum, if it does
    exhausted: bool = False  # set by a step, on all agents, once no further step can help

    def __init__(self, problem: Problem, net: Network, options: Any, seed: int) -> None:
        self.problem = problem
        self.net = net
        self.options = options
        self.seed = seed

    @classmethod
    def objection(cls, job: Job) -> str | None:
        """Why it cannot run this job, completing "it needs …"; None if it can."""
        if cls.alternative_need in job.problem.offers:
            return None
        if cls.needs_smoothness and not job.problem.kind.has_smoothness(job.problem):
            return "a loss whose second derivative is bounded"
        if cls.needs_smoothness and job.data.site_effects:
            return "a model without site effects"
        return next((need.value for need in cls.needs if need not in job.problem.offers), None)

    @abstractmethod
    async def start(self, x: Vector) -> State:
        """Begin at x, the same on all agents: at first, and after each change of members."""

    @abstractmethod
    async def step(self, state: State, t: int) -> None:
        """Iteration t = 1, 2, …, which goes on counting across changes of members."""

    async def advance(self, state: State, done: int, until: int) -> None:
        """Iterations done + 1 to `until`. No message may be left in flight."""
        for t in range(done + 1, until + 1):
            self.net.begin_iteration(t)
            await self.step(state, t)

    def iterate(self, state: State) -> Vector:
        x: Vector = state.x  # type: ignore[attr-defined]
        return x

    async def answer(self, state: State) -> Vector:
        """The network's result so far, on every agent."""
        x = self.iterate(state)
        return x if self.agreed else await self.net.mean(x)

    async def submit_answer(self, state: State, check: Check) -> Vector:
        """At a sync point: put the answer to `check`, and return it."""
        point = await self.answer(state)
        await check.assess(self.problem, point, self.iterate(state))
        return point

    def known_newton_step(self, state: State) -> Vector | None:
        """The Newton step from the answer, if the method knows it. That spares a final pass."""
        return None

    def derive(self, **defaults: Any) -> None:
        """Fill in the options that the job left out. They are written to the run's job.toml."""
        unset = {key: val for key, val in defaults.items() if getattr(self.options, key) is None}
        self.options = msgspec.structs.replace(self.options, **unset)

    async def lipschitz(self) -> float:
        """The largest of the agents' Lipschitz constants, or under masks their sum."""
        if self.net.masked:
            ((bound,),) = await self.net.total(np.array([self.problem.lipschitz]))
            return float(bound) or 1.0
        return await self.net.maximum(self.problem.lipschitz) or 1.0

    def random(self, t: int, *, shared: bool = False) -> np.random.Generator:
        """The stream for iteration t: this agent's own, or one that all agents draw alike."""
        return np.random.default_rng([self.seed, t, 0 if shared else self.net.rank + 1])
