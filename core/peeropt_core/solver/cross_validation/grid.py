"""The values to try, from the simplest model to the freest."""

from dataclasses import replace

import numpy as np
from msgspec import structs

from peeropt_core.arrays import Vector
from peeropt_core.constraints import CONSTRAINTS
from peeropt_core.network import Network
from peeropt_core.problems.base import Site
from peeropt_core.problems.linear.problem import LinearProblem
from peeropt_core.solver.cross_validation.fold_fit import fit, open_problem

VALUES = 30


async def values_for(site: Site, problem: LinearProblem, net: Network) -> Vector:
    """`site` has the job that says "cv", and `problem` is any fold's."""
    spec = site.job.problem
    if spec.path is not None:
        return np.array(sorted(set(spec.path), reverse=spec.tuned != "radius"))
    if spec.tuned == "radius":
        return await _radii(problem, net)
    _, g = problem.value_and_gradient(problem.null_model())

    def spaced(gradient: Vector) -> tuple[Vector]:
        ends = _l1_ends(problem, gradient / net.agents) if spec.tuned == "l1" else _l2_ends(problem)
        return (np.geomspace(*ends, VALUES),)

    (values,) = await net.total(g, then=spaced)
    return values


def _l1_ends(problem: LinearProblem, gradient: Vector) -> tuple[float, float]:
    """The least penalty that keeps all weights zero, and a share of it as in glmnet."""
    largest = float(np.abs(gradient[problem.penalised]).max(initial=0.0)) or 1.0
    return largest, largest * (1e-4 if problem.pooled_rows > problem.size else 1e-2)


def _l2_ends(problem: LinearProblem) -> tuple[float, float]:
    """Well above the loss's whole curvature, and well below that along a typical column."""
    risk = problem.risk
    squares = risk.entry_sizes[risk.penalised] ** 2
    curvatures = risk.curvature * squares[squares > 0] if squares.any() else np.ones(1)
    return 10.0 * float(curvatures.sum()), 1e-4 * float(np.median(curvatures))


async def _radii(problem: LinearProblem, net: Network) -> Vector:
    """Up to the radius at which the set holds a fit without it, or comes as near as it can."""
    site, spec = problem.site, problem.site.job.problem
    assert spec.constraint is not None
    ridge = problem.l2 or _l2_ends(problem)[1]  # the fit must exist even if the data is separable
    unbounded = structs.replace(spec, constraint=None, radius=None, l2=ridge)
    free = await open_problem(replace(site, job=structs.replace(site.job, problem=unbounded)), net)
    x, kind = (await fit(free, net, free.start())).x, CONSTRAINTS[spec.constraint]

    def spaced(_: Vector) -> tuple[Vector]:
        sizes = np.abs(x) if x.any() else np.ones(1)
        radii = np.geomspace(sizes.max(), sizes.sum(), 50)
        distances = np.array([np.linalg.norm(kind(radius).project(x) - x) for radius in radii])
        largest = radii[np.argmax(distances <= distances.min() + 1e-6 * sizes.max())]
        return (np.geomspace(largest / 100.0, largest, VALUES),)

    (values,) = await net.total(np.ones(1), then=spaced)
    return values
