"""Sync points: the agents form their answer, and the tree's root decides for all what follows."""

import math
from collections.abc import Callable
from dataclasses import astuple, dataclass
from enum import IntEnum
from typing import Any, Protocol

import numpy as np

from peeropt_core.algorithms.base import Algorithm
from peeropt_core.algorithms.sync_query import Check, Judge
from peeropt_core.arrays import Array, Vector
from peeropt_core.job.spec import StopSpec
from peeropt_core.network import Message, Network
from peeropt_core.problems.base import Assessment, Problem
from peeropt_core.run_records import Cost, Progress, Status
from peeropt_core.solver.advice import Pace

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


class Rule(Protocol):
    """What a sync point asks on the root."""

    def record(self, iteration: int, found: Assessment, spread: float, cost: Cost) -> Progress: ...

    def decide(self, now: Progress, found: Assessment, length: float, stop: bool) -> Decision: ...


class StoppingRule:
    """The root's decisions, from one sync point to the next."""

    def __init__(self, algorithm: Algorithm[Any], stop: StopSpec) -> None:
        self._algorithm = algorithm
        self._tolerance = stop.tolerance or 0.0
        self._limit = stop.max_iterations
        self.trend = Trend()
        self.pace = Pace()

    def record(self, iteration: int, found: Assessment, spread: float, cost: Cost) -> Progress:
        scale, trend = found.scale or self._algorithm.problem.scale, self.trend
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
        figures = found.objective, found.residual, found.certificate, scale, spread
        now = Progress(iteration, *figures, cost, found.dead_end or note)
        self.pace.note(now)
        return now

    def decide(self, now: Progress, found: Assessment, length: float, stop: bool) -> Decision:
        """`length` is the answer's norm, and `stop` says that an agent wishes to stop."""
        last = self._limit is not None and now.iteration >= self._limit
        last = last or (self._tolerance > 0 and (self._algorithm.exhausted or bool(found.dead_end)))
        met = self._tolerance > 0 and now.residual <= self._tolerance * now.scale
        if met and (last or not found.refining):
            return Decision.CONVERGED
        if self._algorithm.remedy is not None:
            blown_up = abs(now.objective) > _BLOWN_UP * now.scale or (
                now.consensus_error > _BLOWN_UP * (1.0 + length)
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


class SyncCheck(Check):
    """One sync point. The agents' tally rides up each of its passes, and the verdict down."""

    due = True
    report: SyncReport  # once the root has decided

    def __init__(
        self,
        net: Network,
        rule: Rule,
        iteration: int,
        wishes: Wishes,
        cost: Callable[[], Cost],
    ) -> None:
        super().__init__(net)
        self._rule, self._iteration, self._wishes, self._cost = rule, iteration, wishes, cost
        self._distance = self._length = 0.0  # squared, of this agent from the answer; the answer's
        self._progress: Progress | None = None

    async def assess(self, problem: Problem, point: Vector, own: Vector) -> None:
        self._distance = float((own - point) @ (own - point))
        self._length = float(np.linalg.norm(point))
        await super().assess(problem, point, own)

    async def total(self, *terms: Array, then: Judge) -> Message:
        def decide(tally: Array, *totals: Array) -> Message:
            assessment, reply = then(*totals)
            return np.zeros(0) if assessment is None else self._verdict(tally, assessment), *reply

        # Everything is sent plus one: zeros would be left out, and tie byte counts to the clock.
        counts = np.array([*astuple(self._wishes), *self._cost().flat()]) + 1.0
        verdict, *reply = await self.net.total(
            np.append(self._distance, counts), *terms, then=decide
        )
        if verdict.size:
            decision, save, all_saved = verdict
            self.report = SyncReport(Decision(decision), save == 2, all_saved == 2, self._progress)
        return tuple(reply)

    def _verdict(self, tally: Array, found: Assessment) -> Array:
        stop, save, unsaved, *counts = (int(count) - self.net.agents for count in tally[1:])
        spread, decision = math.sqrt(tally[0] / self.net.agents), Decision.DIVERGED
        if math.isfinite(found.objective + found.residual + spread):
            self._progress = self._rule.record(
                self._iteration, found, spread, Cost.from_flat(counts)
            )
            decision = self._rule.decide(self._progress, found, self._length, stop > 0)
        return np.array([decision, 1 + bool(save), 1 + (not unsaved)])
