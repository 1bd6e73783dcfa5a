"""`peeropt compose`: a Compose stack for a job."""

import shlex
from pathlib import Path
from typing import Any

import click

from peeropt.cli import deployment_options, service_options, shared_options
from peeropt_core.formatting import printable


@click.command("compose")
@service_options.job
@click.option("--out", type=click.Path(path_type=Path), default="stack", help="Default: stack.")
@service_options.image
@click.option(
    "--engine",
    type=click.Choice(["auto", "rootful", "rootless", "userns-remap"]),
    default="auto",
    help="How Docker maps users where the stack will run. Default: as docker info says here.",
)
@deployment_options.serve
@deployment_options.analysts
@deployment_options.policy
@service_options.days
@shared_options.settings
@shared_options.plugins
@service_options.overwrite
def command(engine: str, **given: Any) -> None:
    """Write a Compose stack under mutual TLS, in which each agent sees only its own shard."""
    from peeropt.deploy.bundle import COORDINATOR_PORT, Order
    from peeropt.deploy.compose import write_stack
    from peeropt.deploy.container_user import container_user

    order = Order(**given)
    parts, path = write_stack(order, container_user(engine)), order.out / "compose.yaml"
    click.echo(printable(f"Start it with: docker compose -f {shlex.quote(str(path))} up"))
    if order.serve:
        deployment_options.show_how_to_submit(order.out, parts.analyst_certs[0], COORDINATOR_PORT)
    else:
        click.echo(printable(f"The run folder will be in {order.out / 'runs'}."))
