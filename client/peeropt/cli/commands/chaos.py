"""`peeropt chaos`: a job under random faults."""

import logging
import sys
from pathlib import Path

import click

from peeropt.cli import shared_options


@click.command("chaos")
@shared_options.job
@click.option("--schedules", type=click.IntRange(min=1), default=20, help="How many. Default: 20.")
@click.option("--seed", type=click.IntRange(min=0), default=0, help="Of the first schedule.")
@click.option("--real", is_flag=True, help="Use real processes and sockets, not a simulation.")
@click.option("--verbose", is_flag=True, help="Show the agents' and the coordinator's logs.")
@shared_options.settings
@shared_options.plugins
def command(
    job: Path,
    schedules: int,
    seed: int,
    real: bool,
    verbose: bool,
    settings: tuple[str, ...],
    plugins: tuple[str, ...],
) -> None:
    """Run a job clean and under random schedules of faults, with a verdict on each."""
    from peeropt.experiments.chaos_trials import Trials
    from peeropt.plugins import load_plugins
    from peeropt.runs.plan import make_plan
    from peeropt_core.formatting import printable
    from peeropt_core.job.toml_file import load_job

    logging.getLogger("peeropt").setLevel(logging.INFO if verbose else logging.ERROR)
    load_plugins(plugins)
    trials = Trials(make_plan(load_job(job, settings)), real=real, plugins=plugins)
    last = trials.clean.history[-1]
    click.echo(f"clean: {trials.clean.ending.status} after {last.iteration:,} iterations")
    failed = []
    for verdict in map(trials.judge, range(seed, seed + schedules)):
        mishaps = ", ".join(map(str, verdict.mishaps))
        mark = "ok" if verdict.passed else "FAILED"
        click.echo(printable(f"seed {verdict.seed}: {mark}, {verdict.finding}  [{mishaps}]"))
        if not verdict.passed:
            failed.append(verdict.seed)
    click.echo(f"{schedules - len(failed)} of {schedules} schedules held.")
    if failed:
        click.echo(f"To replay the first failure, add --seed {failed[0]} --schedules 1 --verbose.")
        sys.exit(1)
