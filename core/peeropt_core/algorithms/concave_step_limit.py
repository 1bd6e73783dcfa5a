"""How long a gossip method's step may be where the f_i are concave."""

from typing import Any

import numpy as np

from peeropt_core.algorithms.base import Algorithm
from peeropt_core.graphs.place import Spectrum
from peeropt_core.problems.base import Problem

_POWER_STEPS = 10


def concave_limit(problem: Problem, spectrum: Spectrum) -> float:
    """A bound on step·L. Concavity pushes the agents apart, and mixing must undo that faster."""
    return (1.0 - spectrum.second) / 2.0 if problem.concave else np.inf


async def longest_step(
    algorithm: Algorithm[Any], convex_bound: float, mixing: float = 1.0
) -> float:
    """For a method that is stable on convex f_i while step·L is below `convex_bound`.

    Near the solution only as much concavity pushes an agent away as its own first component has
    over the pooled one. On shards that are alike that is little, and the step can stay long.
    `mixing` is the share of its usual strength with which the method draws the agents together.
    """
    problem, net = algorithm.problem, algorithm.net
    L, limit = await algorithm.lipschitz(), mixing * concave_limit(problem, net.place.spectrum)
    if limit < convex_bound:
        v = problem.start()
        for _ in range(_POWER_STEPS):
            (v,) = await net.total(problem.gradient(v))
            v = v / (np.linalg.norm(v) or 1.0)
        excess = await net.maximum(problem.lipschitz + float(v @ problem.gradient(v)))
        if excess * convex_bound > limit * L:
            return limit / excess
    return convex_bound / L
