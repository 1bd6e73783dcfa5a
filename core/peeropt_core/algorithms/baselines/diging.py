"""Nedić, Olshevsky and Shi, "Achieving Geometric Convergence for Distributed Optimization over
Time-Varying Graphs"."""

from typing import Literal

from peeropt_core.algorithms.base import Algorithm
from peeropt_core.algorithms.baselines.shared_draws import partner
from peeropt_core.algorithms.baselines.step_options import StepOptions
from peeropt_core.algorithms.push_pull import State
from peeropt_core.algorithms.tracking_step_limit import tracking_step
from peeropt_core.arrays import Vector
from peeropt_core.graphs.spec import Graphs
from peeropt_core.job.problem_spec import Need
from peeropt_core.job.spec import Job


class Options(StepOptions, frozen=True):
    edges: Literal["all", "random"] = "all"


class DIGing(Algorithm[State]):
    """x ← Wx − αy and y ← Wy + g_{k+1} − g_k. With random edges, W averages one pair.

    Where links change it adapts before it combines, which allows a far longer step:
    x ← W(x − αy) and y ← W(y + g_{k+1} − g_k).
    """

    Options = Options
    needs = (Need.SMOOTH,)
    needs_edges = True
    graphs = Graphs.CHANGING
    check_every = 150  # its steps are short, and its runs long

    @classmethod
    def objection(cls, job: Job) -> str | None:
        if job.algorithm.options.get("edges") == "random" and job.network.kind is not Graphs.FIXED:
            return "a fixed graph to draw its random edges from"
        return super().objection(job)

    async def start(self, x: Vector) -> State:
        if self.net.place.pattern is None:
            self.derive(step=0.9 * self._fixed_graph_limit() / await self.lipschitz())
        elif self.options.step is None:
            self.derive(step=await tracking_step(self))
        if self.options.edges == "random":
            self.check_every = 25 * self.net.agents
        gradient = self.problem.gradient(x)
        return State(x, gradient, gradient)

    def _fixed_graph_limit(self) -> float:
        """Of step·L, on a quadratic."""
        place = self.net.place
        if self.options.edges == "all":
            return (1.0 + place.spectrum.smallest) ** 2 / 2.0
        return 1.0 / place.agents

    async def step(self, state: State, t: int) -> None:
        if self.net.place.pattern:
            await self._adapt_then_combine(state)
            return
        x, y = state.x, state.y
        if self.options.edges == "all":
            x, y = await self.net.mix(x, y)
        elif (j := partner(self, t)) is not None:
            await self.net.send(j, x, y)
            x_j, y_j = await self.net.receive(j)
            x, y = 0.5 * (x + x_j), 0.5 * (y + y_j)
        state.x = x - self.options.step * state.y
        gradient = self.problem.gradient(state.x)
        state.y, state.gradient = y + gradient - state.gradient, gradient

    async def _adapt_then_combine(self, state: State) -> None:
        state.x = await self.net.mix(state.x - self.options.step * state.y)
        gradient = self.problem.gradient(state.x)
        state.y, state.gradient = await self.net.mix(state.y + gradient - state.gradient), gradient
