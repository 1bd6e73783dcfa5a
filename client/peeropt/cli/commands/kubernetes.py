"""`peeropt kubernetes`: manifests for a job."""

import shlex
from pathlib import Path
from typing import Any

import click

from peeropt.cli import deployment_options
from peeropt_core.formatting import printable


@click.command("kubernetes")
@click.option(
    "--out", type=click.Path(path_type=Path), default="kubernetes", help="Default: kubernetes."
)
@click.option("--prefix", default="peeropt", help="Of every object's name. Default: peeropt.")
@click.option("--storage", default="1Gi", help="The size of each volume. Default: 1Gi.")
@deployment_options.options
def command(prefix: str, storage: str, **given: Any) -> None:
    """Write Kubernetes manifests under mutual TLS, with a volume and a Secret for each agent."""
    from peeropt.deploy.bundle import COORDINATOR_PORT, DeploymentFlags
    from peeropt.deploy.kubernetes import write_manifests

    flags = DeploymentFlags(**given)
    bundle = write_manifests(flags, prefix, storage)
    out = printable(shlex.quote(str(flags.out)))
    # Without the flag, kubectl copies each object into an annotation, which holds only 256 KiB.
    click.echo(f"Start it with: kubectl apply --server-side -f {out}")
    click.echo(f"Then copy the data: sh {out}/load-shards.sh")
    if flags.serve:
        forward = f"kubectl port-forward service/{prefix}-coordinator {COORDINATOR_PORT}"
        click.echo(f"Reach the coordinator with: {forward}")
        deployment_options.show_how_to_submit(flags.out, bundle)
