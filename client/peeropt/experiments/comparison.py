"""Turns a user's job and a list of algorithms into a race."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from msgspec import structs

from peeropt.experiments.measures import Measure, Trace
from peeropt.experiments.plots import Panel
from peeropt.experiments.race import Course, Entry, Say, race, with_excess
from peeropt.runs.plan import check_test_file, make_plan
from peeropt_core.algorithms import ALGORITHMS
from peeropt_core.algorithms.selection import settle
from peeropt_core.data.read import read_table
from peeropt_core.data.table import Table
from peeropt_core.errors import InputError
from peeropt_core.graphs.spec import NetworkSpec
from peeropt_core.job.spec import Job, job_tables, parse_job
from peeropt_core.job.toml_file import override
from peeropt_core.models.fitted import read_rows

MAX_ALGORITHMS = 20  # beyond that, lines in a plot would look alike

_COSTS = (
    *(Measure.ITERATIONS, Measure.MESSAGES, Measure.BYTES),
    *(Measure.ROW_GRADIENTS, Measure.SECONDS, Measure.SYNC_BYTES),
)
FIGURES = {
    "gap": [Panel(cost, Measure.GAP) for cost in _COSTS],
    "objective": [Panel(cost, Measure.EXCESS) for cost in _COSTS],
}


def variations(job: Job, algorithms: str) -> dict[str, Job]:
    """A checked job for each item of "name,name:key=value:key=value,…", all with one tolerance."""
    labels = [label for item in algorithms.split(",") if (label := item.strip())]
    if not 0 < len(labels) <= MAX_ALGORITHMS:
        raise InputError(f"Name 1 to {MAX_ALGORITHMS} algorithms, as in --algorithms p2d2,nids.")
    if twice := [label for label in labels if labels.count(label) > 1]:
        raise InputError(f"--algorithms has {twice[0]!r} twice. Give one of them other options.")
    jobs = {label: settle(fitted_network(_variation(job, label))) for label in labels}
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
    jobs: dict[str, Job], say: Say, *, search: bool, sockets: bool, plugins: Sequence[str]
) -> list[Trace]:
    first = next(iter(jobs.values()))
    data, test = first.data, first.data.test
    if not sockets and any(job.faults for job in jobs.values()):
        raise InputError("The simulator has no faults. Add --sockets, or remove the [[faults]].")
    check_test_file(first)
    rows: Table | list[Table] | None = None
    if data.path is not None:
        rows = read_table(Path(data.path), data, first.problem.task)
    elif data.shards:
        rows = [read_table(Path(shard), data, first.problem.task) for shard in data.shards]
    course = Course(sockets, plugins, test=partial(read_rows, Path(test)) if test else None)
    say(f"Each run stops at a tolerance of {first.stop.tolerance:g}, or at its max_iterations.")
    entries = (Entry(label, make_plan(job, rows), search) for label, job in jobs.items())
    return with_excess(race(entries, course, say))


def _variation(job: Job, label: str) -> Job:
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
    return parse_job(override(tables, settings))
