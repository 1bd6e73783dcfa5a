"""An agent as a process of its own."""

import asyncio
import logging
import signal
import socket
import sys
from dataclasses import dataclass
from pathlib import Path

import click
import uvloop

from peeropt.services import metric_values
from peeropt.services.service_flags import ServiceFlags
from peeropt_agent.agent import Agent
from peeropt_agent.config import AgentConfig, Environment
from peeropt_agent.standing_agent import StandingAgent
from peeropt_core.atomic_files import locked
from peeropt_core.data.partition import partition
from peeropt_core.data.read import read_table
from peeropt_core.data.table import Table
from peeropt_core.errors import InputError, RunError
from peeropt_core.formatting import printable
from peeropt_core.graphs.spec import MAX_NAME, check_names
from peeropt_core.job.spec import Job
from peeropt_core.run_records import Ending
from peeropt_proto.address import Address
from peeropt_proto.grpc_transport import GrpcTransport
from peeropt_proto.http_proxy import HttpProxy
from peeropt_proto.tls.holder import Role, folder_name
from peeropt_proto.trust import Trust

log = logging.getLogger("peeropt")


@dataclass(frozen=True)
class AgentFlags(ServiceFlags):
    coordinator: str
    serve: bool
    data: Path
    name: str | None
    advertise: str | None
    no_listen: bool
    proxy: str | None
    state_dir: Path | None
    divide: bool
    wait: float
    pace: float
    pace_for: float

    def load(self, job: Job, rank: int, agents: int) -> Table:
        table = read_table(self.data, job.data, job.problem.task)
        if not self.divide:
            return table
        if rank >= agents:
            raise InputError(f"The data is divided among {agents} agents, and each part is taken.")
        return partition(table, job.data, job.problem.task, agents, job.seed)[rank]

    def name_with(self, trust: Trust) -> str:
        if own := trust.credentials:
            own.require(Role.AGENT)
        if name := self.name or (own and own.holder.name):
            return name
        stem, host = self.data.name.partition(".")[0], socket.gethostname()
        if self.divide:  # all replicas have the same file
            return host
        return stem if stem.startswith("agent-") else f"{host}-{stem}"[-MAX_NAME:]


def serve_agent(flags: AgentFlags) -> None:
    trust = flags.begin()
    trust.check(Address.parse(flags.coordinator))
    transport = GrpcTransport(trust, HttpProxy.parse(flags.proxy) if flags.proxy else None)
    if flags.no_listen and flags.advertise:
        raise InputError("Give --no-listen or --advertise, not both.")
    if not flags.data.is_file():
        raise InputError(f"Cannot read --data: there is no file {flags.data}.")
    name = flags.name_with(trust)
    check_names((name,), "This agent")
    if flaw := trust.credentials and trust.credentials.flaw():
        log.warning("%s", flaw)  # it still dials, so that the coordinator's log has the cause too
    settings = AgentConfig(
        name,
        flags.coordinator,
        flags.load,
        shard=flags.data.name,
        listen=None if flags.no_listen else flags.listen,
        advertise=flags.advertise,
        wait=flags.wait,
        pace=flags.pace,
        pace_for=flags.pace_for,
    )
    with locked(flags.state_dir or Path("peeropt-state", folder_name(name))) as folder:
        ending = uvloop.run(_serve(flags, settings, Environment(transport, folder)))
    if ending is None:
        return
    if ending.status in ("failed", "diverged"):
        raise RunError(ending.message)
    click.echo(printable(f"{name}: {ending.status}"))
    sys.exit(130 if ending.status == "stopped" else 0)


async def _serve(flags: AgentFlags, settings: AgentConfig, env: Environment) -> Ending | None:
    """A standing agent has no ending."""
    agent = StandingAgent(settings, env) if flags.serve else Agent(settings, env)
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, agent.leave.set)
    async with flags.monitored(lambda: metric_values.of_agent(agent.epoch_run)):
        return await agent.run()
