"""An agent as a process of its own."""

import asyncio
import logging
import signal
import socket
import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import click
import uvloop

from peeropt.services import metric_values
from peeropt.services.service_flags import ServiceFlags
from peeropt.services.site_data import SiteFile, reading_keys
from peeropt.services.trust import transport_of
from peeropt_agent.agent import Agent
from peeropt_agent.config import AgentConfig, Environment
from peeropt_agent.policy.audit import FILE_NAME, AuditLog
from peeropt_agent.policy.gate import Gate, Rules
from peeropt_agent.policy.spec import Policy, read_policy
from peeropt_agent.standing_agent import StandingAgent
from peeropt_core.atomic_files import locked
from peeropt_core.data.partition import partition
from peeropt_core.data.table import Table
from peeropt_core.errors import InputError, RunError
from peeropt_core.formatting import printable
from peeropt_core.graphs.spec import MAX_NAME, check_names
from peeropt_core.job.spec import Job
from peeropt_core.masking.party import Signer
from peeropt_core.run_records import Ending
from peeropt_proto.address import Address
from peeropt_proto.tls.identity import Role, folder_name
from peeropt_proto.trust import Trust

log = logging.getLogger("peeropt")


@dataclass(frozen=True)
class AgentFlags(ServiceFlags):
    coordinator: str
    serve: bool
    data: Path
    settings: Sequence[str]
    policy: Path | None
    audit_log: Path | None
    name: str | None
    advertise: str | None
    no_listen: bool
    proxy: str | None
    state_dir: Path | None
    divide: bool
    wait: float
    pace: float
    pace_for: float

    def site_file(self) -> SiteFile:
        policy = read_policy(self.policy) if self.policy else Policy() if self.serve else None
        if policy is None and self.audit_log:
            raise InputError("--audit-log is kept under a policy. Give --policy or --serve too.")
        return SiteFile(self.data, reading_keys(self.settings), policy)

    def load(self, file: SiteFile, job: Job, rank: int, agents: int) -> Table:
        table = file.read(job)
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
    transport = transport_of(trust, flags.proxy)
    if flags.no_listen and flags.advertise:
        raise InputError("Give --no-listen or --advertise, not both.")
    file = flags.site_file()
    name = flags.name_with(trust)
    check_names((name,), "This agent")
    if flaw := trust.credentials and trust.credentials.flaw():
        log.warning("%s", flaw)  # it still dials, so that the coordinator's log has the cause too
    config = AgentConfig(
        name,
        flags.coordinator,
        partial(flags.load, file),
        shard=flags.data.name,
        listen=None if flags.no_listen else flags.listen,
        advertise=flags.advertise,
        wait=flags.wait,
        pace=flags.pace,
        pace_for=flags.pace_for,
        logs_outline=True,
        rows_follow_rank=flags.divide,
    )
    with locked(flags.state_dir or Path("peeropt-state", folder_name(name))) as folder:
        env = Environment(transport, folder, signer=_signer(trust))
        if file.policy is not None:
            audit_log = AuditLog(flags.audit_log or folder.path / FILE_NAME)
            audit_log.check()
            config = replace(config, gate=Gate(Rules(file.policy, file.reading), audit_log))
        ending = uvloop.run(_serve(flags, config, env))
    if ending is None:
        return
    if ending.status in ("failed", "diverged"):
        raise RunError(ending.message)
    click.echo(printable(f"{name}: {ending.status}"))
    sys.exit(130 if ending.status == "stopped" else 0)


def _signer(trust: Trust) -> Signer | None:
    if trust.credentials is None:
        return None
    from peeropt_proto.tls.signatures import CertificateSigner  # cryptography is slow to load

    return CertificateSigner(trust.credentials)


async def _serve(flags: AgentFlags, config: AgentConfig, env: Environment) -> Ending | None:
    """A standing agent has no ending."""
    agent = StandingAgent(config, env) if flags.serve else Agent(config, env)
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, agent.leave.set)
    async with flags.monitored(lambda: metric_values.of_agent(agent.epoch_run)):
        return await agent.run()
