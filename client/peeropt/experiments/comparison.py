"""Turns a user's job and a list of algorithms into a race, or into one for each value of a key."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from msgspec import structs

from peeropt.experiments.measures import Measure, Trace
from peeropt.experiments.plots import Panel, draw, draw_sweep
from peeropt.experiments.race import Conditions, Entrant, Say, race, with_excess
from peeropt.experiments.race_output import Figures
from peeropt.experiments.sweep import Sweep
from peeropt.runs.held_out_rows import check_test_file, read_test_rows
from peeropt.runs.plan import make_plan
from peeropt_core.algorithms import ALGORITHMS
from peeropt_core.algorithms.selection import settle
from peeropt_core.data.read import read_table
from peeropt_core.data.table import Table
from peeropt_core.errors import InputError
from peeropt_core.graphs.blueprint import blueprint
from peeropt_core.graphs.spec import NetworkSpec
from peeropt_core.job.spec import Job, job_tables, parse_job
from peeropt_core.job.toml_file import override

MAX_ALGORITHMS = 20  # beyond that, lines in a plot would look alike

_COSTS = (
    *(Measure.ITERATIONS, Measure.MESSAGES, Measure.BYTES),
    *(Measure.ROW_GRADIENTS, Measure.SECONDS, Measure.SYNC_BYTES),
)
_CURVES = {"gap": Measure.GAP, "objective": Measure.EXCESS}
_SWEPT = (*_COSTS[:-1], Measure.GAP)


@dataclass(frozen=True)
class Comparison:
    """The algorithms on one job."""

    jobs: dict[str, Job]  # by label
    varied: Mapping[str, str]  # a sweep's key and its value here; empty without a sweep


def comparisons(job: Job, algorithms: str, sweep: Sweep | None) -> list[Comparison]:
    """One for each value of the sweep, with every job checked before the first one runs."""
    if sweep is None:
        return [Comparison(_variations(job, algorithms, ()), {})]
    return [
        Comparison(_variations(job, algorithms, [f"{sweep.key}={value}"]), {sweep.key: value})
        for value in sweep.values
    ]


def _variations(job: Job, algorithms: str, settings: Sequence[str]) -> dict[str, Job]:
    """A checked job for each item of "name,name:key=value:key=value,…", all with one tolerance."""
    labels = [label for item in algorithms.split(",") if (label := item.strip())]
    if not 0 < len(labels) <= MAX_ALGORITHMS:
        raise InputError(f"Name 1 to {MAX_ALGORITHMS} algorithms, as in --algorithms p2d2,nids.")
    if twice := [label for label in labels if labels.count(label) > 1]:
        raise InputError(f"--algorithms has {twice[0]!r} twice. Give one of them other options.")
    jobs = {label: settle(fitted_network(_variation(job, label, settings))) for label in labels}
    if job.data.shards and not all(varied.data.shards for varied in jobs.values()):
        raise InputError(
            "A centralized method needs all rows in one file. Give data.path, not data.shards."
        )
    # Where the job sets none, each brings its default, and only the loosest is in reach of all.
    tolerance = max(varied.stop.tolerance or 0.0 for varied in jobs.values())
    return {
        label: structs.replace(varied, stop=structs.replace(varied.stop, tolerance=tolerance))
        for label, varied in jobs.items()
    }


def fitted_network(job: Job) -> Job:
    """A centralized method gets a single agent that holds all rows."""
    if job.algorithm.name == "auto":
        return job
    data = structs.replace(job.data, shards=None)
    alone = structs.replace(job, data=data, network=NetworkSpec(agents=1), faults=())
    kind = ALGORITHMS[job.algorithm.name]
    return alone if kind.objection(job) and not kind.objection(alone) else job


def compare(
    comparisons: Sequence[Comparison],
    say: Say,
    *,
    search: bool,
    sockets: bool,
    plugins: Sequence[str],
) -> list[Trace]:
    for job in (job for each in comparisons for job in each.jobs.values()):
        if job.faults and not sockets:
            raise InputError(
                "The simulator has no faults. Add --sockets, or remove the [[faults]]."
            )
        check_test_file(job)
        blueprint(job.network, job.agents, job.seed)  # so that no bad graph ends it half way
    traces = []
    for comparison in comparisons:
        for key, value in comparison.varied.items():
            say(f"With {key} = {value}:")
        ran = _race(comparison.jobs, Conditions(sockets, plugins), say, search=search)
        traces += [replace(trace, varied=comparison.varied) for trace in ran]
    return traces


def figures(title: str, traces: Sequence[Trace], sweep: Sweep | None) -> Figures:
    """Each run's curves while they can be told apart, and a sweep's costs against its key."""
    plots: Figures = {}
    if sweep:
        plots["sweep"] = partial(draw_sweep, title, sweep.key, _SWEPT, traces)
    if len(traces) <= MAX_ALGORITHMS:
        lines = [replace(t, label=", ".join([t.label, *t.varied.values()])) for t in traces]
        for name, measure in _CURVES.items():
            plots[name] = partial(draw, title, [Panel(cost, measure) for cost in _COSTS], lines)
    return plots


def _race(jobs: dict[str, Job], conditions: Conditions, say: Say, *, search: bool) -> list[Trace]:
    first = next(iter(jobs.values()))
    data, test = first.data, first.data.test
    rows: Table | list[Table] | None = None
    if data.path is not None:
        rows = read_table(Path(data.path), data, first.problem.task)
    elif data.shards:
        rows = [read_table(Path(shard), data, first.problem.task) for shard in data.shards]
    conditions = replace(
        conditions, test=(lambda model: read_test_rows(first, model.schema)) if test else None
    )
    say(f"Each run stops at a tolerance of {first.stop.tolerance:g}, or at its max_iterations.")
    entrants = (Entrant(label, make_plan(job, rows), search) for label, job in jobs.items())
    return with_excess(race(entrants, conditions, say))


def _variation(job: Job, label: str, varied: Sequence[str]) -> Job:
    name, *options = (part.strip() for part in label.split(":"))
    tables = job_tables(job)
    if name != job.algorithm.name:  # the job's options belong to the algorithm that it names
        tables["algorithm"] = {"name": name}
    settings = []
    for option in options:
        key, equals, _ = (part.strip() for part in option.partition("="))
        if not equals or key == "name":
            raise InputError(f"Cannot read {label!r}. Write options as in dgd:step=0.1:decay=0.5.")
        section = "stop" if key in ("max_iterations", "check_every") else "algorithm"
        settings.append(f"{section}.{option}")
    return parse_job(override(tables, [*settings, *varied]))
