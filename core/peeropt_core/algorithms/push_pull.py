"""Pu, Shi, Xu and Nedić, "Push–Pull Gradient Methods for Distributed Optimization in Networks"."""

from dataclasses import dataclass

from peeropt_core.algorithms.base import Algorithm
from peeropt_core.algorithms.tracking_step_limit import tracking_step
from peeropt_core.arrays import Vector
from peeropt_core.graphs.spec import Graphs
from peeropt_core.job.problem_spec import Need
from peeropt_core.job_section import Positive, Section


class Options(Section, frozen=True):
    step: Positive | None = None


@dataclass
class State:
    x: Vector
    y: Vector  # the agents' y always sum to their gradients' sum
    gradient: Vector


class PushPull(Algorithm[State]):
    """x ← R(x − αy) and y ← C(y + g_{k+1} − g_k). On an undirected graph R = C = W."""

    Options = Options
    needs = (Need.SMOOTH,)
    graphs = Graphs.DIRECTED
    check_every = 150  # its steps are short, and its runs long

    async def start(self, x: Vector) -> State:
        if self.options.step is None:
            self.derive(step=await tracking_step(self))
        gradient = self.problem.gradient(x)
        return State(x, gradient, gradient)

    async def step(self, state: State, t: int) -> None:
        state.x = await self.net.mix(state.x - self.options.step * state.y)
        gradient = self.problem.gradient(state.x)
        state.y = await self.net.push(state.y + gradient - state.gradient)
        state.gradient = gradient
