"""What `peeropt compose` and `peeropt kubernetes` share."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING

import click

from peeropt.cli import service_options, shared_options
from peeropt_core.formatting import printable

if TYPE_CHECKING:
    from peeropt.deploy.bundle import Bundle

# With --out, whose default differs, these are the fields of `DeploymentFlags`.
options = shared_options.combined(
    shared_options.job,
    click.option("--image", default="peeropt", help="The containers' image. Default: peeropt."),
    click.option(
        "--serve",
        is_flag=True,
        help="Write standing services on the job's data, to submit jobs to.",
    ),
    click.option(
        "--analyst",
        "analysts",
        multiple=True,
        metavar="NAME",
        help="With --serve: make a certificate for this analyst. Default: one called analyst.",
    ),
    click.option(
        "--policy",
        type=click.Path(path_type=Path),
        metavar="FILE",
        help="With --serve: every site's policy.",
    ),
    service_options.days,
    shared_options.settings,
    shared_options.plugins,
    click.option("--overwrite", is_flag=True, help="Write into --out although it is not empty."),
)


def show_how_to_submit(out: Path, bundle: "Bundle") -> None:
    from peeropt.deploy.bundle import COORDINATOR_PORT

    command = ["peeropt", "submit", str(out / "job/job.toml")]
    command += ["--coordinator", f"127.0.0.1:{COORDINATOR_PORT}"]
    command += ["--certs", str(bundle.analyst_certs[0])]
    click.echo(printable(f"Submit a job with: {shlex.join(command)}"))
