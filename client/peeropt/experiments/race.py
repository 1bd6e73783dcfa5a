"""Runs plans one after another, and measures them alike. `compare` and `reproduce` both use it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from time import process_time

import numpy as np
from msgspec import structs
from threadpoolctl import threadpool_limits

from peeropt.experiments.measures import Measure, Trace, link_delays, reported
from peeropt.experiments.step_search import limited, step_option, tuned
from peeropt.runs.plan import Plan
from peeropt_core.arrays import Vector
from peeropt_core.data.table import Table
from peeropt_core.errors import RunError
from peeropt_core.models.fitted import Model
from peeropt_core.run_records import Progress, RunRecord

Say = Callable[[str], None]

# A model exists only at a run's end, so a curve of its scores takes shorter runs. Each is a third
# as long as the one before, which adds half to the work.
_SHORTER_RUNS = 3


@dataclass(frozen=True)
class Entrant:
    """One run of a race. With `search`, its step is tuned first."""

    label: str
    plan: Plan
    search: bool = False


@dataclass(frozen=True, eq=False)
class Conditions:
    """How all runs of a race are held, and what they are measured against."""

    sockets: bool = False
    plugins: Sequence[str] = ()  # for the agents' processes to load
    optimum: Vector | None = None
    test: Callable[[Model], Table] | None = None  # held-out rows, as this model reads them
    score_curves: bool = False  # whether to measure models before the end too
    delays: bool = False

    def score(self, model: Model | None) -> dict[str, float]:
        return model.score(self.test(model)) if model and self.test else {}


def race(entrants: Iterable[Entrant], conditions: Conditions, say: Say) -> list[Trace]:
    traces = []
    # With one thread, CPU seconds measure work and not BLAS threads that spin.
    with threadpool_limits(1):
        for entrant in entrants:
            plan = entrant.plan
            if entrant.search and (option := step_option(plan)):
                say(f"{entrant.label}: searching over {option}")
                plan = tuned(plan)
            say(f"{entrant.label}: running")
            traces.append(_trace(entrant.label, plan, conditions))
    return traces


def with_excess(traces: list[Trace]) -> list[Trace]:
    """Add each objective's distance from the lowest of all. The runs must share one problem."""
    lowest = min(trace.columns[Measure.OBJECTIVE].min(initial=np.inf) for trace in traces)
    return [
        replace(t, columns={**t.columns, Measure.EXCESS: t.columns[Measure.OBJECTIVE] - lowest})
        for t in traces
    ]


def _trace(label: str, plan: Plan, conditions: Conditions) -> Trace:
    distances: dict[int, float] = {}
    if conditions.sockets:
        from peeropt.execution.local_run import LocalRun

        outcome, model = LocalRun(plan, lambda progress: None, plugins=conditions.plugins).run()
        if outcome.ending.status == "stopped":
            raise KeyboardInterrupt  # the run caught it, but the whole race was meant
        if outcome.ending.status == "failed":
            raise RunError(f"{label} failed. {outcome.ending.message}")
        if conditions.optimum is not None:  # real agents report no iterates; the drivers' agree
            _, _, distances = _simulate(plan, conditions.optimum)
    else:
        outcome, model, distances = _simulate(plan, conditions.optimum)
    history = outcome.history
    columns = reported(history)
    if conditions.delays:
        columns[Measure.DELAY] = link_delays(history, plan.job.seed)
    if conditions.optimum is not None:
        distance = np.array([distances.get(now.iteration, np.nan) for now in history])
        squares = distance**2 + columns[Measure.CONSENSUS_ERROR] ** 2
        columns[Measure.DISTANCE] = distance
        columns[Measure.SQUARED_ERROR] = squares / (conditions.optimum @ conditions.optimum)
    if conditions.score_curves and model:
        columns[Measure.TEST_MSE] = _test_curve(plan, history, model, conditions)
    return Trace(label, outcome.ending, columns, conditions.score(model))


def _simulate(
    plan: Plan, optimum: Vector | None
) -> tuple[RunRecord, Model | None, dict[int, float]]:
    """The history's seconds are CPU time, which other work on the machine does not stretch."""
    history: list[Progress] = []
    distances: dict[int, float] = {}
    began = process_time()

    def observe(now: Progress, point: Vector) -> None:
        history.append(structs.replace(now, seconds=process_time() - began))
        if optimum is not None:
            distances[now.iteration] = float(np.linalg.norm(point - optimum))

    outcome, model = plan.simulate(observe)
    return structs.replace(outcome, history=history), model, distances


def _test_curve(plan: Plan, history: list[Progress], last: Model, conditions: Conditions) -> Vector:
    end, curve = len(history) - 1, np.full(len(history), np.nan)
    curve[end] = conditions.score(last)["mse"]
    for index in {end // 3**k for k in range(1, _SHORTER_RUNS + 1)} - {0}:
        _, model = limited(plan, history[index].iteration).simulate()
        curve[index] = conditions.score(model).get("mse", np.nan)
    return curve
