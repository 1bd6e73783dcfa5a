"""What `peeropt compose` and `peeropt kubernetes` offer for standing services."""

import shlex
from pathlib import Path

import click

from peeropt_core.formatting import printable

serve = click.option(
    "--serve", is_flag=True, help="Write standing services on the job's data, to submit jobs to."
)
analysts = click.option(
    "--analyst",
    "analysts",
    multiple=True,
    metavar="NAME",
    help="With --serve: make a certificate for this analyst. Default: one called analyst.",
)
policy = click.option(
    "--policy",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="With --serve: every site's policy.",
)


def show_how_to_submit(out: Path, certs: Path, port: int) -> None:
    job = out / "job/job.toml"
    command = ["peeropt", "submit", job, "--coordinator", f"127.0.0.1:{port}", "--certs", certs]
    click.echo(printable(f"Submit a job with: {shlex.join(map(str, command))}"))
