"""Runs plans one after another, and measures them alike. `compare` and `reproduce` both use it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from time import process_time

import numpy as np
from msgspec import structs
from threadpoolctl import threadpool_limits

from peeropt.experiments.measures import Measure, Trace, link_delays, reported
from peeropt.experiments.step_search import knob, limited, tuned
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
    label: str
    plan: Plan
    search: bool = False


@dataclass(frozen=True, eq=False)
class Course:
    """How all runs of a race are held, and what they are measured against."""

    sockets: bool = False
    plugins: Sequence[str] = ()  # for the agents' processes to load
    optimum: Vector | None = None
    test: Callable[[Model], Table] | None = None  # held-out rows, as this model reads them
    score_curves: bool = False  # whether to measure models before the end too
    delays: bool = False

    def score(self, model: Model | None) -> dict[str, float]:
        return model.score(self.test(model)) if model and self.test else {}


def race(entries: Iterable[Entrant], course: Course, say: Say) -> list[Trace]:
    traces = []
    # With one thread, CPU seconds measure work and not BLAS threads that spin.
    with threadpool_limits(1):
        for entry in entries:
            plan = entry.plan
            if entry.search and (option := knob(plan)):
                say(f"{entry.label}: searching over {option}")
                plan = tuned(plan)
            say(f"{entry.label}: running")
            traces.append(_trace(entry.label, plan, course))
    return traces


def with_excess(traces: list[Trace]) -> list[Trace]:
    """Add each objective's distance from the lowest of all. The runs must share one problem."""
    lowest = min(trace.columns[Measure.OBJECTIVE].min(initial=np.inf) for trace in traces)
    return [
        replace(t, columns={**t.columns, Measure.EXCESS: t.columns[Measure.OBJECTIVE] - lowest})
        for t in traces
    ]


def _trace(label: str, plan: Plan, course: Course) -> Trace:
    distances: dict[int, float] = {}
    if course.sockets:
        from peeropt.execution.local_run import LocalRun

        outcome, model = LocalRun(plan, lambda progress: None, plugins=course.plugins).run()
        if outcome.ending.status == "stopped":
            raise KeyboardInterrupt  # the run caught it, but the whole race was meant
        if outcome.ending.status == "failed":
            raise RunError(f"{label} failed. {outcome.ending.message}")
        if course.optimum is not None:  # real agents report no iterates; the drivers' agree
            _, _, distances = _simulate(plan, course.optimum)
    else:
        outcome, model, distances = _simulate(plan, course.optimum)
    history = outcome.history
    columns = reported(history)
    if course.delays:
        columns[Measure.DELAY] = link_delays(history, plan.job.seed)
    if course.optimum is not None:
        distance = np.array([distances.get(now.iteration, np.nan) for now in history])
        squares = distance**2 + columns[Measure.CONSENSUS_ERROR] ** 2
        columns[Measure.DISTANCE] = distance
        columns[Measure.SQUARED_ERROR] = squares / (course.optimum @ course.optimum)
    if course.score_curves and model:
        columns[Measure.TEST_MSE] = _test_curve(plan, history, model, course)
    return Trace(label, outcome.ending, columns, course.score(model))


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


def _test_curve(plan: Plan, history: list[Progress], last: Model, course: Course) -> Vector:
    end, curve = len(history) - 1, np.full(len(history), np.nan)
    curve[end] = course.score(last)["mse"]
    for index in {end // 3**k for k in range(1, _SHORTER_RUNS + 1)} - {0}:
        _, model = limited(plan, history[index].iteration).simulate()
        curve[index] = course.score(model).get("mse", np.nan)
    return curve
