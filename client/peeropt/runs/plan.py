"""A job made ready to run on this machine: settled, with its network and every agent's rows."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from peeropt.runs.held_out_rows import without_warnings
from peeropt_core.algorithms.selection import check_masks, settle
from peeropt_core.data import missing
from peeropt_core.data.checks.inspection import check_categories
from peeropt_core.data.partition import partition
from peeropt_core.data.read import read_table
from peeropt_core.data.schema import Schema
from peeropt_core.data.table import Table
from peeropt_core.errors import InputError
from peeropt_core.graphs.blueprint import Blueprint, blueprint
from peeropt_core.graphs.epoch_graph import arrange
from peeropt_core.job.spec import Job
from peeropt_core.models.fitted import Model
from peeropt_core.run_records import RunRecord
from peeropt_core.solver.simulator import Observer, schema_of, simulate
from peeropt_proto.reliable_link import wire_size

log = logging.getLogger(__name__)

_DIVIDED_INTO_SITES = (
    "The rows are divided among %d agents, and each gets a baseline hazard or an intercept of its "
    "own. Give a file for each real site, or run on one agent."
)


@dataclass(frozen=True)
class Plan:
    job: Job
    blueprint: Blueprint
    shards: Sequence[Table | Path]  # by rank; a file is left for its agent to read
    schema: Schema | None = None  # where the rows have been read already

    def tables(self) -> dict[str, Table]:
        """By agent name."""
        data, task = self.job.data, self.job.problem.task
        return {
            name: read_table(shard, data, task) if isinstance(shard, Path) else shard
            for name, shard in zip(self.blueprint.names, self.shards, strict=True)
        }

    def simulate(self, observe: Observer | None = None) -> tuple[RunRecord, Model | None]:
        return simulate(self.job, arrange(self.blueprint), self.tables(), wire_size, observe)


def make_plan(job: Job, data: Table | Sequence[Table] | None = None) -> Plan:
    """`data` stands in for the job's files: one table to divide, or one for each agent."""
    job = settle(job)
    given: Table | Sequence[Table | Path] | None = data
    if given is None and job.data.shards:
        given = [Path(shard) for shard in job.data.shards]
    agents = len(given) if isinstance(given, Sequence) else job.agents
    if job.agents not in (None, agents):
        raise InputError(f"The job has {job.agents} agents, but there are {agents} shards.")
    network = blueprint(job.network, agents, job.seed)
    check_masks(job, network.agents)
    for fault in job.faults:
        if max(fault.ranks, default=0) >= network.agents:
            raise InputError(
                f"A {fault.kind} fault names agent {max(fault.ranks)}, "
                f"but the agents are 0 to {network.agents - 1}."
            )
    if given is None:
        if job.data.path is None:
            raise InputError("The job names no data. Set data.path or data.shards.")
        given = read_table(Path(job.data.path), job.data, job.problem.task)
    # Bad data is refused now, under the name that the user knows.
    if not isinstance(given, Sequence):
        check_categories(given, job.data, whole=True)
        if network.agents > 1 and (job.data.site_effects or "event" in given.auxiliary):
            log.warning(_DIVIDED_INTO_SITES, network.agents)
        whole = missing.settle(given, job.data)
        parts = partition(whole, job.data, job.problem.task, network.agents, job.seed)
        return Plan(job, network, parts, schema_of(job, {whole.source: whole}))
    plan = Plan(job, network, given)
    # Files are left to their agents, unless a test file must be held against their columns.
    if job.data.test is None and any(isinstance(shard, Path) for shard in given):
        return plan
    with without_warnings():
        return replace(plan, schema=schema_of(job, plan.tables()))


def warn_of_ignored_faults(job: Job) -> None:
    """For a job that runs on other machines' agents."""
    if job.faults:
        log.warning("Only peeropt run and peeropt chaos inject [[faults]]. They are ignored here.")
