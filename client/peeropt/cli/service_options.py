"""Flags of the commands that run, reach or deploy the services."""

from pathlib import Path

import click

coordinator = click.option(
    "--coordinator", required=True, metavar="HOST:PORT", help="Where the coordinator listens."
)
certs = click.option(
    "--certs",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="Use mutual TLS, with this folder from peeropt certs.",
)
proxy = click.option(
    "--proxy", metavar="URL", help="Dial through this HTTP proxy: http://[USER:PASSWORD@]HOST:PORT."
)
metrics = click.option("--metrics", metavar="HOST:PORT", help="Serve Prometheus metrics here.")
heartbeat = click.option(
    "--heartbeat",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Touch this file every 2 s, for a health check.",
)
log_format = click.option(
    "--log-format",
    type=click.Choice(["text", "json"]),
    default="text",
    help="With json, each line of standard error is one object.",
)
job = click.argument("job", metavar="JOB.toml", type=click.Path(path_type=Path))
analyst_wait = click.option(
    "--wait",
    type=click.FloatRange(min=0),
    default=900.0,
    help="Give up once the coordinator has been away for this many seconds. Default: 900.",
)
image = click.option("--image", default="peeropt", help="The containers' image. Default: peeropt.")
days = click.option(
    "--days",
    type=click.IntRange(1, 3650),
    default=365,
    help="How long certificates last. Default: 365.",
)
overwrite = click.option(
    "--overwrite", is_flag=True, help="Write into --out although it is not empty."
)
