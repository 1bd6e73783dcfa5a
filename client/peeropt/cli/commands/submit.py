"""`peeropt submit`: a job for the sites of a standing coordinator."""

from pathlib import Path
from typing import Any

import click

from peeropt.cli import data_options, service_options, shared_options


@click.command("submit")
@click.argument("job", metavar="[JOB.toml]", required=False, type=click.Path(path_type=Path))
@service_options.coordinator
@shared_options.out
@shared_options.settings
@data_options.options
@shared_options.overwrite
@click.option("--detach", is_flag=True, help="Print the job's number, and do not wait for it.")
@click.option("--list", "listing", is_flag=True, help="List the jobs instead.")
@click.option("--fetch", type=int, metavar="N", help="Wait for job N instead, and get its folder.")
@click.option("--cancel", type=int, metavar="N", help="Cancel job N instead.")
@service_options.analyst_wait
@service_options.dialling
@shared_options.plugins
def command(**given: Any) -> None:
    """Run a job at a coordinator that runs with --serve, and bring the run folder back."""
    from peeropt.cli.submitting import SubmitFlags, submit

    columns = data_options.take(given)
    submit(SubmitFlags(columns=columns, **given))
