"""Turns an experiment into a race: its data, a plan for each run, and the yardsticks it needs."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from msgspec import structs

from peeropt.experiments import real_data, synthetic_data
from peeropt.experiments.catalog import Experiment, Run, overlaid
from peeropt.experiments.comparison import fitted_network
from peeropt.experiments.measures import Measure, Trace
from peeropt.experiments.race import Conditions, Entrant, Say, race
from peeropt.experiments.real_data import Dataset
from peeropt.experiments.step_search import scaled, with_value
from peeropt.runs.plan import Plan, make_plan
from peeropt_core.arrays import Vector
from peeropt_core.data.in_memory import table_from
from peeropt_core.graphs.epoch_graph import arrange
from peeropt_core.job.spec import AlgorithmSpec, Job, StopSpec, parse_job
from peeropt_core.job.toml_file import override
from peeropt_core.models.fitted import rows_from


def reproduce(
    experiment: Experiment,
    folder: Path | None,
    say: Say,
    *,
    settings: Sequence[str] = (),
    sockets: bool = False,
) -> list[Trace]:
    """`settings` are "section.key=value", and apply to every run."""
    data = _dataset(experiment, folder, settings)
    for note in filter(None, [data.note, *experiment.notes]):
        say(f"Note: {note}")
    jobs = {label: _job(experiment, run, data, settings) for label, run in experiment.runs.items()}
    plotted = {measure for panel in experiment.panels for measure in (panel.x, panel.y)}
    needs_optimum = plotted & {Measure.DISTANCE, Measure.SQUARED_ERROR}
    test = data.test
    conditions = Conditions(
        sockets=sockets,
        optimum=_optimum(next(iter(jobs.values())), data) if needs_optimum else None,
        test=(lambda model: rows_from(test[0], model, test[1])) if test else None,
        score_curves=Measure.TEST_MSE in plotted,
        delays=Measure.DELAY in plotted,
    )
    # One at a time, since each plan holds a copy of the rows.
    entrants = (
        Entrant(label, _stepped(_plan(jobs[label], data, run.by_column), run), run.search)
        for label, run in experiment.runs.items()
    )
    return race(entrants, conditions, say)


def _dataset(experiment: Experiment, folder: Path | None, settings: Sequence[str]) -> Dataset:
    if experiment.source in real_data.SOURCES:
        return real_data.SOURCES[experiment.source](folder, **experiment.data)
    # The job cannot be read before the data gives its radius, but the data needs its seed.
    given = override({}, settings).get("seed", 0)
    seed = parse_job({"seed": given, "problem": {"loss": "squared"}}).seed
    drawn: synthetic_data.Synthetic = getattr(synthetic_data, experiment.source)(
        **experiment.data, seed=seed
    )
    X, y = (np.concatenate(parts) for parts in zip(*drawn.shards, strict=True))
    return Dataset(X, y, drawn.test, drawn.radius)


def _job(experiment: Experiment, run: Run, data: Dataset, settings: Sequence[str]) -> Job:
    problem = {"radius": data.radius, **run.problem} if data.radius else run.problem
    changes = {"algorithm": run.algorithm, "problem": problem, "stop": run.stop}
    return fitted_network(parse_job(override(overlaid(experiment.job, changes), settings)))


def _plan(job: Job, data: Dataset, by_column: bool = False) -> Plan:
    table = table_from(data.X, data.y, task=job.problem.task)
    if not by_column:
        return make_plan(job, table)
    agents = job.agents or 1
    owners = data.X[:, 1] % agents
    return make_plan(job, [table.take(np.flatnonzero(owners == i)) for i in range(agents)])


def _stepped(plan: Plan, run: Run) -> Plan:
    if run.bounds is None:
        return scaled(plan, run.factor)
    # (1 + λ_n)/L_h, for least squares.
    shards = [table.cells for table in plan.tables().values()]
    weight = len(shards) / sum(map(len, shards))
    L = weight * max(np.linalg.norm(A, 2) ** 2 for A in shards)
    smallest = arrange(plan.blueprint).place(0).spectrum.smallest
    return with_value(plan, float(run.bounds * (1 + smallest) / L))


def _optimum(job: Job, data: Dataset) -> Vector:
    """By Newton's method, until rounding stops it."""
    exact = structs.replace(job, algorithm=AlgorithmSpec("newton"), stop=StopSpec(1e-15, 100))
    points: list[Vector] = []
    _plan(exact, data).simulate(lambda now, point: points.append(point))
    return points[-1]
