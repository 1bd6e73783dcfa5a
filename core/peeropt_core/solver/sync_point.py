"""Sync points: the agents form their answer, and the tree's root decides for all what follows."""

import math
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from peeropt_core.algorithms.base import Algorithm
from peeropt_core.arrays import Array, Vector
from peeropt_core.job.spec import StopSpec
from peeropt_core.network import Message
from peeropt_core.problems.base import Assessment
from peeropt_core.run_records import Cost, Progress, Status

# A bounded gradient (logistic) makes too large a step swing for ever instead of overflowing.
_STRIKES = 12
_BLOWN_UP = 1e15


@dataclass(frozen=True)
class Wishes:
    """What one agent's driver asks of a sync point. None of it changes the iterates."""

    stop: bool = False
    save: bool = False
    unsaved: bool = False  # it failed to write the last checkpoint


class Decision(IntEnum):
    GO_ON = 1
    CONVERGED = 2
    MAX_ITERATIONS = 3
    DIVERGED = 4
    STOPPED = 5


STATUS: dict[Decision, Status] = {
    Decision.CONVERGED: "converged",
    Decision.MAX_ITERATIONS: "max_iterations",
    Decision.DIVERGED: "diverged",
    Decision.STOPPED: "stopped",
}


@dataclass(frozen=True)
class SyncReport:
    decision: Decision
    save: bool
    all_saved: bool  # every agent holds the last checkpoint, so older ones may go
    progress: Progress | None  # known on the root alone, and only if finite


@dataclass
class Trend:
    """What the root remembers of earlier sync points."""

    last: float = math.inf
    best: float = math.inf  # of the objectives since it rose above its start
    strikes: int = 0


class StoppingRule:
    def __init__(self, algorithm: Algorithm[Any], stop: StopSpec) -> None:
        self._algorithm = algorithm
        self._tolerance = stop.tolerance or 0.0
        self._limit = stop.max_iterations
        self.trend = Trend()

    async def sync(
        self, iteration: int, point: Vector, own: Vector, cost: Cost, wishes: Wishes
    ) -> SyncReport:
        problem, net = self._algorithm.problem, self._algorithm.net
        progress: Progress | None = None

        def decide(tally: Array, *sums: Array) -> Message:
            nonlocal progress
            stop, save, unsaved, *counts = (int(count) - net.agents for count in tally[1:])
            assessment = problem.judge(point, *sums)
            spread = math.sqrt(tally[0] / net.agents)
            if math.isfinite(assessment.objective + assessment.residual + spread):
                progress = self._record(iteration, assessment, spread, Cost.from_flat(counts))
                decision = self._decide(progress, assessment, point, stop > 0)
            else:
                decision = Decision.DIVERGED
            return (np.array([decision, 1 + bool(save), 1 + (not unsaved)]),)

        # Everything is sent plus one: zeros would be left out, and tie byte counts to the clock.
        counts = np.array([wishes.stop, wishes.save, wishes.unsaved, *cost.flat()]) + 1.0
        tally = np.append((own - point) @ (own - point), counts)
        evidence = await problem.evidence(net, point, own)
        ((decision, save, all_saved),) = await net.total(tally, *evidence, then=decide)
        return SyncReport(Decision(decision), save == 2, all_saved == 2, progress)

    def _record(self, iteration: int, found: Assessment, spread: float, cost: Cost) -> Progress:
        scale, trend = self._algorithm.problem.scale, self.trend
        stalled = 0 < abs(trend.last) < math.inf and (
            abs(trend.last - found.objective) <= 1e-7 * found.residual
        )
        unmet = 0 < self._tolerance * scale < found.residual
        note = self._algorithm.floor if (stalled or self._algorithm.exhausted) and unmet else None
        trend.last = found.objective
        if not found.worse_than_start:
            trend.best, trend.strikes = math.inf, 0
        elif found.objective < trend.best:
            trend.best, trend.strikes = found.objective, 0
        else:
            trend.strikes += 1
        return Progress(
            iteration, found.objective, found.residual, found.certificate, scale, spread, cost, note
        )

    def _decide(self, now: Progress, found: Assessment, point: Vector, stop: bool) -> Decision:
        if self._tolerance and now.residual <= self._tolerance * now.scale:
            return Decision.CONVERGED
        last = self._limit is not None and now.iteration >= self._limit
        last = last or (self._tolerance > 0 and self._algorithm.exhausted)
        if self._algorithm.remedy is not None:
            blown_up = abs(now.objective) > _BLOWN_UP * now.scale or (
                now.consensus_error > _BLOWN_UP * (1.0 + np.linalg.norm(point))
            )
            # Counted in iterations as well, so that frequent sync points do not make it hasty.
            warm = now.iteration >= _STRIKES * self._algorithm.check_every
            swinging = warm and (
                self.trend.strikes >= _STRIKES or (last and found.worse_than_start)
            )
            if blown_up or swinging:
                return Decision.DIVERGED
        if last:
            return Decision.MAX_ITERATIONS
        return Decision.STOPPED if stop else Decision.GO_ON
