"""RW-ADMM: a reconstruction from sections I and V of Mao, Yuan, Hu, Gu, Sayed and Yin, "Walkman: A
Communication-Efficient Random-Walk Algorithm for Decentralized Optimization", which describe the
method but give no rule."""

from dataclasses import dataclass

import numpy as np

from peeropt_core.algorithms.base import Algorithm
from peeropt_core.algorithms.baselines.admm import ExactOptions, composite_prox, default_beta
from peeropt_core.algorithms.baselines.shared_draws import members_of, shared_choice
from peeropt_core.arrays import Vector
from peeropt_core.graphs.graph import Graph
from peeropt_core.job.problem_spec import Need
from peeropt_core.problems.rows_problem import RowsProblem


@dataclass
class State:
    x: Vector
    z: Vector  # (neighbours, size): where each link pulls x
    visited: int  # the rank of the agent whose turn is next


class RandomWalkADMM(Algorithm[State]):
    """ADMM with a variable on each link, one agent at a time. The agent i that the walk visits
    hears 2x_j − z_ji from each neighbour, moves z_ij half way there, and sets
    x_i ← argmin f_i(x) + r(x) + β·Σ_j ‖x − z_ij‖².

    All agents follow the walk from the seed, so a visit takes one message from each neighbour.
    """

    Options = ExactOptions
    needs = (Need.PROX, Need.ROWS)
    needs_edges = True
    max_iterations = 2_000_000
    remedy = "Raise algorithm.beta, or leave it out"
    problem: RowsProblem

    async def start(self, x: Vector) -> State:
        net = self.net
        members = members_of(net.place)
        self._neighbours = Graph(members, net.place.edges).neighbours
        self.check_every = 25 * net.agents
        self.derive(beta=await default_beta(self, await self.lipschitz()))
        links = max(len(net.neighbours), 1)  # a lone agent is its own neighbour
        self._minimise = composite_prox(self.problem, 2.0 * self.options.beta * links)
        return State(x, np.tile(x, (links, 1)), members[0])

    async def step(self, state: State, t: int) -> None:
        net, visited = self.net, state.visited
        if visited == net.rank:
            heard = [(await net.receive(j))[0] for j in net.neighbours]
            state.z = 0.5 * (state.z + np.array(heard or 2.0 * state.x - state.z))
            state.x = self._minimise(state.z.mean(axis=0), state.x)
        elif visited in net.neighbours:
            await net.send(visited, 2.0 * state.x - state.z[net.neighbours.index(visited)])
        state.visited = shared_choice(self._neighbours[visited] or [visited], self.seed, t)
