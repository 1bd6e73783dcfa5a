"""Nedić, Olshevsky and Shi, "Achieving Geometric Convergence for Distributed Optimization over
Time-Varying Graphs"."""

from dataclasses import dataclass
from typing import Literal

from peeropt_core.algorithms.base import Algorithm
from peeropt_core.algorithms.baselines.random_edge import partner
from peeropt_core.algorithms.baselines.step_options import StepOptions
from peeropt_core.arrays import Vector
from peeropt_core.job.problem_spec import Need


class Options(StepOptions, frozen=True):
    edges: Literal["all", "random"] = "all"


@dataclass
class State:
    x: Vector
    y: Vector  # tracks the network's mean gradient
    gradient: Vector


class DIGing(Algorithm[State]):
    """x ← Wx − αy and y ← Wy + g_{k+1} − g_k. With random edges, W averages one pair."""

    Options = Options
    needs = (Need.SMOOTH,)
    needs_edges = True
    check_every = 150  # its steps are short, and its runs long

    async def start(self, x: Vector) -> State:
        place = self.net.place
        if self.options.edges == "all":
            bound = (1.0 + place.spectrum.smallest) ** 2 / 2.0  # of step·L, on a quadratic
        else:
            bound = 1.0 / place.agents
            self.check_every = 25 * place.agents
        self.derive(step=0.9 * bound / await self.lipschitz())
        gradient = self.problem.gradient(x)
        return State(x, gradient, gradient)

    async def step(self, state: State, t: int) -> None:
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
