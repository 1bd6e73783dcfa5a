"""The flags by which a site's operator describes their data."""

from pathlib import Path

import click

data = click.option(
    "--data", required=True, type=click.Path(path_type=Path), help="This site's file."
)
settings = click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="data.KEY=VALUE",
    envvar="PEEROPT_READ",  # PEEROPT_SET holds a job's keys, and agents may share that variable
    help="Say how the file is read, such as data.names=a,b,c. Its variable is PEEROPT_READ.",
)
policy = click.option(
    "--policy",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="The site's policy. Without it, the default one holds, except for a one-job agent.",
)
