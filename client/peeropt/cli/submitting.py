"""What `peeropt submit` does, and what it prints meanwhile."""

import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click

from peeropt.cli import data_options
from peeropt.execution.execute import Choices
from peeropt.execution.remote_run import (
    client_for,
    fetch_result,
    run_remotely,
    submit_remotely,
    wait_for,
)
from peeropt.plugins import load_plugins
from peeropt.run_folder.locking import default_folder
from peeropt.services.analyst_client import AnalystClient, Watcher
from peeropt.services.status import job_lines
from peeropt.terminal.console import print_result, progress_line
from peeropt_core.errors import InputError
from peeropt_core.formatting import name_some, printable
from peeropt_core.job.spec import Job, parse_job
from peeropt_core.job.toml_file import override, source_tables
from peeropt_core.queue_records import JobView


@dataclass(frozen=True)
class SubmitFlags:
    job: Path | None
    coordinator: str
    out: Path | None
    settings: Sequence[str]
    columns: Mapping[str, Any]
    overwrite: bool
    detach: bool
    listing: bool
    fetch: int | None
    cancel: int | None
    wait: float
    certs: Path | None
    insecure: bool
    proxy: str | None
    plugins: Sequence[str]


def submit(flags: SubmitFlags) -> None:
    if flags.listing + sum(one is not None for one in (flags.job, flags.fetch, flags.cancel)) != 1:
        raise InputError("Give one of JOB.toml, --list, --fetch N and --cancel N.")
    client = client_for(flags.coordinator, flags.certs, flags.insecure, flags.proxy, flags.wait)
    load_plugins(flags.plugins)
    if flags.listing:
        click.echo(printable("\n".join(job_lines(wait_for(client.queue()).jobs))))
    elif flags.cancel is not None:
        job = wait_for(client.cancel(flags.cancel))
        click.echo(printable(_status(job) if job.ended else f"Job {job.id} is being stopped."))
    elif flags.fetch is not None:
        _follow(client, flags.fetch, flags.out or default_folder(f"job-{flags.fetch}"), flags)
    elif flags.job is not None:
        if flags.job.suffix.lower() != ".toml":
            raise InputError(f"{flags.job} is not a .toml job. The sites hold the data.")
        tables = override(source_tables(flags.job), flags.settings)
        written = parse_job(data_options.apply(tables, flags.columns))
        if flags.detach:
            click.echo(submit_remotely(client, written))
        else:
            _follow(client, written, flags.out or default_folder(flags.job.stem), flags)


def _follow(client: AnalystClient, job: Job | int, out: Path, flags: SubmitFlags) -> None:
    choices, print_status = Choices(out, overwrite=flags.overwrite), status_printer()
    number = None

    def show_status(now: JobView) -> None:
        nonlocal number
        number = now.id
        print_status(now)

    try:
        with progress_line() as show_progress:
            watcher = Watcher(show_status, show_progress)
            if isinstance(job, Job):
                result = run_remotely(client, job, choices, watcher)
            else:
                result = fetch_result(client, job, choices, watcher)
    except KeyboardInterrupt:
        if number is not None:
            click.echo(f"The job goes on. Use --fetch {number} or --cancel {number}.", err=True)
        raise
    sys.exit(print_result(result, out))


def status_printer(*, waits_only: bool = False) -> Callable[[JobView], None]:
    """Prints a line when something has changed."""
    last = None

    def show(job: JobView) -> None:
        nonlocal last
        # A job that waits for nothing is about to begin.
        if job != last and (job.message or (job.state == "running" and not waits_only)):
            click.echo(printable(_status(job)), err=True)
        last = job

    return show


def _status(job: JobView) -> str:
    where = f" on {name_some(job.sites)}" if job.state == "running" else ""
    return f"Job {job.id} ({job.title}): {job.state}{where}. {job.message}".rstrip()
