"""Flags of the commands that run or reach the services, or make their certificates."""

from pathlib import Path

import click

from peeropt.cli.shared_options import combined

coordinator = click.option(
    "--coordinator", required=True, metavar="HOST:PORT", help="Where the coordinator listens."
)
certs = click.option(
    "--certs",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="Use mutual TLS, with this folder from peeropt certs.",
)
insecure = click.option("--insecure", is_flag=True, help="Allow plaintext beyond loopback.")
proxy = click.option(
    "--proxy", metavar="URL", help="Dial through this HTTP proxy: http://[USER:PASSWORD@]HOST:PORT."
)
dialling = combined(certs, insecure, proxy)
_metrics = click.option("--metrics", metavar="HOST:PORT", help="Serve Prometheus metrics here.")
_heartbeat = click.option(
    "--heartbeat",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Touch this file every 2 s, for a health check.",
)
_log_format = click.option(
    "--log-format",
    type=click.Choice(["text", "json"]),
    default="text",
    help="With json, each line of standard error is one object.",
)
monitoring = combined(_metrics, _heartbeat, _log_format)
analyst_wait = click.option(
    "--wait",
    type=click.FloatRange(min=0),
    default=900.0,
    help="Give up once the coordinator has been away for this many seconds. Default: 900.",
)
days = click.option(
    "--days",
    type=click.IntRange(1, 3650),
    default=365,
    help="How long certificates last. Default: 365.",
)
