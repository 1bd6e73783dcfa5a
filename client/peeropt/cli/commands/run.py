"""`peeropt run`: a whole job on this machine."""

import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import click

from peeropt.api.shorthand_keys import KEYS
from peeropt.cli import data_options, shared_options


def _number_or_cv(text: str) -> float | str:
    return text if text == "cv" else float(text)


def _tunable(flag: str, meaning: str) -> Callable[[shared_options.F], shared_options.F]:
    meaning += " cv cross-validates it."
    return click.option(flag, type=_number_or_cv, metavar="X|cv", help=meaning)


@click.command("run")
@click.argument("source", metavar="JOB.toml|DATA", type=click.Path(path_type=Path))
@shared_options.out
@shared_options.settings
@shared_options.simulate
@shared_options.resume
@shared_options.overwrite
@shared_options.plugins
@shared_options.page
@click.option("--loss", help="squared, logistic, … Needed with a data file.")
@_tunable("--l1", "Weight of the l1 penalty.")
@_tunable("--l2", "Weight of the l2 penalty.")
@click.option("--constraint", help="l1-ball, box, …")
@_tunable("--radius", "The constraint's size.")
@click.option("--target", help="The target column's name or index. Default: the last.")
@data_options.options
@click.option("--test", type=click.Path(), help="Held-out rows to score the model on.")
@click.option("--standardize", is_flag=True, help="Scale features by pooled mean and deviation.")
@click.option("--agents", type=int, help="How many agents. Default: 4.")
@click.option("--topology", help="ring (default), star, complete, …")
@click.option("--algorithm", help="Default: auto.")
@click.option("--tolerance", type=float, help="Stop at this relative gap to the optimum.")
@click.option("--max-iterations", type=int, help="Stop here at the latest.")
def command(source: Path, **given: Any) -> None:
    """Run a job, or fit a data file, with a process for each agent."""
    flags = {key: given.pop(flag) for flag, key in KEYS.items()}
    columns = data_options.take(given)
    if (target := flags["data.target"]) and target.removeprefix("-").isdecimal():
        flags["data.target"] = int(target)
    keys = {key: value for key, value in flags.items() if value is not None and value is not False}
    run_job(source, keys, columns=columns, **given)


def run_job(
    source: Path,
    keys: Mapping[str, Any],
    *,
    settings: Sequence[str],
    out: Path | None,
    simulate: bool,
    overwrite: bool,
    resume: bool,
    page: str | None,
    plugins: Sequence[str] = (),
    features: bool = False,
    columns: Mapping[str, Any] | None = None,
) -> None:
    from peeropt.local.fork_server import ForkServer

    # The fork server starts first, so that its imports overlap with ours and with reading the data.
    with nullcontext() if simulate else ForkServer() as fork_server:
        from peeropt.execution.execute import Choices, run_plan
        from peeropt.plugins import load_plugins
        from peeropt.run_folder.locking import default_folder
        from peeropt.runs.plan import make_plan
        from peeropt.terminal.console import print_result, progress_display
        from peeropt_core.job.spec import parse_job
        from peeropt_core.job.toml_file import assign, override, source_tables

        load_plugins(plugins)
        tables = source_tables(source)
        for key, value in keys.items():
            tables = assign(tables, key, value)
        job = parse_job(data_options.apply(override(tables, settings), columns or {}))
        plan = make_plan(job)
        out = out or default_folder(source.stem, resume=resume)
        choices = Choices(out, simulate, resume, overwrite, plugins, page)
        chosen = job.algorithm.name == "auto"
        with progress_display(plan.job, plan.blueprint.agents, chosen=chosen) as observe:
            result = run_plan(plan, choices, observe, fork_server)
    sys.exit(print_result(result, out, features=features))
