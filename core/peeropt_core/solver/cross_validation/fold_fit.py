"""A model that is fitted without one fold, and scored on it."""

from dataclasses import dataclass, replace
from itertools import count
from pkgutil import resolve_name
from typing import Any, Self

import numpy as np
from msgspec import structs

from peeropt_core.algorithms.base import Algorithm
from peeropt_core.algorithms.lbfgs import LBFGS
from peeropt_core.algorithms.newton import Newton
from peeropt_core.arrays import Array, Vector
from peeropt_core.data.table import Table
from peeropt_core.errors import Declined
from peeropt_core.job.spec import Job, StopSpec
from peeropt_core.network import Network
from peeropt_core.problems.base import Site
from peeropt_core.problems.linear.problem import LinearProblem
from peeropt_core.problems.linear.shard_loss import ShardLoss
from peeropt_core.run_records import Cost, Progress
from peeropt_core.solver.sync_point import Decision, StoppingRule, SyncCheck, Wishes

# The choice rests on small differences between held-out losses, whatever the final fit asks for.
_TOLERANCE = 1e-8
_STALE = 0.03  # the share by which the curvatures may move before a Hessian is formed again


@dataclass(frozen=True)
class PathFit:
    x: Vector
    converged: bool
    progress: Progress | None  # on the root
    row_gradients: int  # this agent's


async def open_problem(site: Site, net: Network) -> LinearProblem:
    """The site's job, with the stopping rule of the fits along the path."""
    job = site.job
    stop = StopSpec(_TOLERANCE, _method_for(job).max_iterations)
    kind: type[LinearProblem] = resolve_name(job.problem.kind.problem)
    return await kind.open(replace(site, job=structs.replace(job, stop=stop)), net)


async def fit(problem: LinearProblem, net: Network, start: Vector) -> PathFit:
    job = problem.site.job
    kind, spent = _method_for(job), problem.row_gradients
    method = kind(problem, net, kind.Options(), job.seed)
    state, rule = await method.start(start), StoppingRule(method, job.stop)
    for t in count():
        check = SyncCheck(net, rule, t, Wishes(), Cost)
        x = await method.submit_answer(state, check)
        if check.report.decision is not Decision.GO_ON:
            break
        await method.advance(state, t, t + 1)
    converged = check.report.decision is Decision.CONVERGED
    return PathFit(x, converged, check.report.progress, problem.row_gradients - spent)


def _method_for(job: Job) -> type[Algorithm[Any]]:
    return LBFGS if Newton.objection(job) else _WarmNewton


class _WarmNewton(Newton):
    """From a warm start the rows' curvatures hardly move, so one Hessian serves several steps.

    An ordinary fit cannot do this: its checkpoints would have to hold the Hessian.
    """

    _last: tuple[Vector, Vector] | None = None  # the curvatures, and the Hessian from them

    def own_hessian(self, z: Vector) -> Vector:
        curvatures = self.problem.risk.loss.curvature(z)
        if self._last is not None:
            before, hessian = self._last
            if np.linalg.norm(curvatures - before) <= _STALE * np.linalg.norm(before):
                return hessian
        self._last = curvatures, super().own_hessian(z)
        return self._last[1]


@dataclass(frozen=True)
class Fold:
    problem: LinearProblem  # on the other folds' rows, which alone give means and deviations
    net: Network
    table: Table  # all of the site's rows
    loss: ShardLoss  # on all of them
    held: Array  # true for the rows of this fold

    @classmethod
    async def open(cls, site: Site, net: Network, loss: ShardLoss, held: Array) -> Self:
        training = replace(site, table=site.table.take(np.flatnonzero(~held)))
        try:
            return cls(await open_problem(training, net), net, site.table, loss, held)
        except Declined as error:
            raise Declined(
                f"Cross-validation cannot fit the rows outside a fold. {error}"
            ) from None

    @property
    def held_out_weight(self) -> float:
        return float(self.loss.row_weights[self.held].sum())

    async def fit_and_score(self, key: str, value: float, start: Vector) -> tuple[PathFit, float]:
        """Also gives this agent's held-out loss: what the fold's rows add to the others' loss.

        That is their own sum wherever a loss has a term for each row, and it suits Cox's too.
        """
        problem = self.problem.with_value(key, value)
        found = await fit(problem, self.net, problem.prox(start, 0.0))
        model, _ = await problem.export(self.net, found.x, found.x)
        z = model.decision(self.table)
        z = z if self.loss.offset is None else z - self.loss.offset
        return found, self.loss.total(z) - problem.shard_loss.total(z[~self.held])
