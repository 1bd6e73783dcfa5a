"""The search along the path. One value is one iteration of the run, with all folds side by side."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Self

import numpy as np
from msgspec import structs

from peeropt_core.arrays import Vector
from peeropt_core.data.design_matrix import encode
from peeropt_core.data.missing import settle
from peeropt_core.errors import Declined
from peeropt_core.models.penalty_path import PenaltyPath
from peeropt_core.network import Network
from peeropt_core.problems.base import Site
from peeropt_core.problems.linear.job_loss import shard_loss_of
from peeropt_core.run_records import Progress
from peeropt_core.solver.cross_validation.fold_fit import Fold, PathFit
from peeropt_core.solver.cross_validation.folds import fold_of_rows
from peeropt_core.solver.cross_validation.grid import values_for
from peeropt_core.solver.cross_validation.shared_passes import SharedNetwork, together


@dataclass
class SearchState:
    """All that changes along the path. It is part of the checkpoint."""

    values: Vector
    losses: Vector  # (values, folds): this agent's sums of the held-out loss
    points: Vector  # the folds' fits at the last value, end to end
    earlier_points: Vector  # and at the one before
    done: int = 0
    unconverged: int = 0


class Search:
    def __init__(self, site: Site, net: Network, folds: Sequence[Fold]) -> None:
        self._site, self._net, self._folds = site, net, folds
        self.progress: Progress | None = None  # on the root: the folds' mean at the last value
        self.row_gradients = 0  # of this agent's steps, in all folds

    @classmethod
    async def open(cls, site: Site, net: Network) -> Self:
        table = settle(site.table, site.job.data)
        fold = fold_of_rows(table, site.job)
        # Any value will do for the set-up.
        numeric = replace(site, job=site.job.with_value(site.job.problem.tuned, 1.0), table=table)
        loss = shard_loss_of(numeric, encode(table, site.schema, site.job.data))
        opening = [
            Fold.open(numeric, SharedNetwork(net), loss, fold == k)
            for k in range(site.job.problem.folds)
        ]
        return cls(site, net, await together(net, opening))

    async def start(self) -> SearchState:
        values = await values_for(self._site, self._folds[0].problem, self._net)
        points = np.concatenate([fold.problem.start() for fold in self._folds])
        return SearchState(values, np.zeros((len(values), len(self._folds))), points, points)

    async def step(self, state: SearchState) -> None:
        key, value = self._site.job.problem.tuned, float(state.values[state.done])
        ends = np.cumsum([fold.problem.size for fold in self._folds])[:-1]
        starts = zip(self._folds, np.split(_warm_start(state), ends), strict=True)
        fits = [fold.fit_and_score(key, value, start) for fold, start in starts]
        found, losses = zip(*await together(self._net, fits), strict=True)
        state.earlier_points, state.points = state.points, np.concatenate([one.x for one in found])
        state.losses = state.losses.copy()  # a snapshot may share the old array
        state.losses[state.done] = losses
        state.unconverged += sum(not one.converged for one in found)
        state.done += 1
        self.row_gradients += sum(one.row_gradients for one in found)
        self.progress = _mean_progress(found)

    async def result(self, state: SearchState) -> PenaltyPath:
        weights = np.array([fold.held_out_weight for fold in self._folds])
        losses, weights = await self._net.total(np.nan_to_num(state.losses, nan=1e100), weights)
        if not weights.all():
            raise Declined(
                "A fold of the cross-validation has no row with a weight above zero at any site. "
                "Lower problem.folds, or remove the rows without weight."
            )
        means = losses / weights
        errors = means.std(axis=1, ddof=1) / np.sqrt(len(weights))
        return PenaltyPath(
            key=self._site.job.problem.tuned,
            values=tuple(state.values.tolist()),
            losses=tuple(means.mean(axis=1).tolist()),
            errors=tuple(errors.tolist()),
            unconverged=state.unconverged,
        )


def _warm_start(state: SearchState) -> Vector:
    """On the line through the last two fits, by the logarithm of the value. Zeros stay zeros."""
    if state.done < 2:
        return state.points
    before, last, coming = np.log(state.values[state.done - 2 : state.done + 1])
    reach = min((coming - last) / (last - before), 1.0)
    ahead = state.points + reach * (state.points - state.earlier_points)
    return np.where(ahead * state.points > 0, ahead, 0.0)


def _mean_progress(fits: Sequence[PathFit]) -> Progress | None:
    known = [one.progress for one in fits if one.progress]
    if not known:
        return None
    worst = max(known, key=lambda progress: progress.residual)
    return structs.replace(worst, objective=fmean(progress.objective for progress in known))
