"""`peeropt compose`: a Compose stack for a job."""

import shlex
from pathlib import Path
from typing import Any

import click

from peeropt.cli import deployment_options
from peeropt_core.formatting import printable


@click.command("compose")
@click.option("--out", type=click.Path(path_type=Path), default="stack", help="Default: stack.")
@click.option(
    "--engine",
    type=click.Choice(["auto", "rootful", "rootless", "userns-remap"]),
    default="auto",
    help="How Docker maps users where the stack will run. Default: as docker info says here.",
)
@deployment_options.options
def command(engine: str, **given: Any) -> None:
    """Write a Compose stack under mutual TLS, in which each agent sees only its own shard."""
    from peeropt.deploy.bundle import DeploymentFlags
    from peeropt.deploy.compose import write_stack
    from peeropt.deploy.container_user import container_user

    flags = DeploymentFlags(**given)
    bundle, path = write_stack(flags, container_user(engine)), flags.out / "compose.yaml"
    click.echo(printable(f"Start it with: docker compose -f {shlex.quote(str(path))} up"))
    if flags.serve:
        deployment_options.show_how_to_submit(flags.out, bundle)
    else:
        click.echo(printable(f"The run folder will be in {flags.out / 'runs'}."))
