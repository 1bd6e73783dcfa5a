"""DISROPT's gradient tracking on a ring, given a NumPy gradient in place of its autograd."""

import sys

import numpy as np
from disropt.agents import Agent
from disropt.algorithms import GradientTracking
from disropt.functions import AbstractFunction
from disropt.problems import Problem
from shard import NEIGHBOURS, A, gradient, timed, world

STEP, ITERATIONS = float(sys.argv[3]), int(sys.argv[4])


class Logistic(AbstractFunction):
    input_shape, output_shape = (A.shape[1], 1), (1, 1)

    def subgradient(self, x, **options):
        return gradient(x[:, 0])[:, None]


weights = [1 / 3 if j in (world.rank, *NEIGHBOURS) else 0.0 for j in range(world.size)]
agent = Agent(in_neighbors=NEIGHBOURS, out_neighbors=NEIGHBOURS, in_weights=weights)
agent.set_problem(Problem(Logistic(), force_general_problem=True))
method = GradientTracking(agent, np.zeros(Logistic.input_shape))


def solve():
    method.run(iterations=ITERATIONS, stepsize=STEP)
    return method.get_result()[:, 0]


timed(solve)
