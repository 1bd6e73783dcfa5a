"""`peeropt coordinator`: the service that agents register with."""

from pathlib import Path
from typing import Any

import click

from peeropt.cli import service_options, shared_options


@click.command("coordinator")
@click.argument("job", metavar="[JOB.toml]", required=False, type=click.Path(path_type=Path))
@click.option(
    "--serve", is_flag=True, help="Stay up, queue submitted jobs, and keep their folders in --out."
)
@click.option("--listen", default="127.0.0.1:7700", metavar="HOST:PORT", help="For the agents.")
@click.option(
    "--relay", is_flag=True, help="Carry the links of neighbours that cannot dial each other."
)
@shared_options.out
@shared_options.settings
@shared_options.resume
@shared_options.overwrite
@service_options.certs
@service_options.insecure
@shared_options.page
@click.option(
    "--linger",
    type=click.FloatRange(min=0),
    default=0.0,
    help="Seconds to keep the page and the metrics up after the result.",
)
@service_options.monitoring
@shared_options.plugins
def command(**given: Any) -> None:
    """Hand a job to the agents that register, and write the run folder; or serve a queue."""
    from peeropt.services.coordinator import CoordinatorFlags, serve_coordinator

    serve_coordinator(CoordinatorFlags(**given))
