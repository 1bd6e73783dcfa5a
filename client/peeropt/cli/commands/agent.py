"""`peeropt agent`: one agent, beside its data."""

import math
from pathlib import Path
from typing import Any

import click

from peeropt.cli import service_options, shared_options, site_options


@click.command("agent")
@service_options.coordinator
@click.option("--serve", is_flag=True, help="Stay up, and work on one job after another.")
@site_options.data
@site_options.settings
@site_options.policy
@click.option(
    "--audit-log",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Under a policy, append each job to this file. Default: audit.jsonl in the state folder.",
)
@click.option(
    "--name", help="Unique in the run. Default: the certificate's, or from the host and the file."
)
@click.option("--listen", default="127.0.0.1:0", metavar="HOST:PORT", help="For the neighbours.")
@click.option("--advertise", metavar="HOST:PORT", help="Where they reach it, if not at --listen.")
@click.option(
    "--no-listen", is_flag=True, help="Open no port: only dial neighbours, or use the relay."
)
@service_options.proxy
@click.option(
    "--state-dir",
    type=click.Path(path_type=Path),
    help="For checkpoints and the model. Default: peeropt-state/NAME.",
)
@click.option("--divide", is_flag=True, help="DATA is the whole set: take this agent's part of it.")
@click.option(
    "--wait",
    type=click.FloatRange(min=0),
    default=900.0,
    help="Give up after this many seconds with neither coordinator nor progress. Default: 900.",
)
@click.option(
    "--pace", type=click.FloatRange(min=0), default=0.0, help="Seconds to rest at each sync point."
)
@click.option(
    "--pace-for",
    type=click.FloatRange(min=0),
    default=math.inf,
    help="Rest no more after this many seconds of solving.",
)
@service_options.certs
@service_options.insecure
@service_options.monitoring
@shared_options.plugins
def command(**given: Any) -> None:
    """Hold one shard and work on the coordinator's job, or with --serve on its jobs."""
    from peeropt.services.agent import AgentFlags, serve_agent

    serve_agent(AgentFlags(**given))
