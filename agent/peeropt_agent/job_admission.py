"""Taking a job on. Nothing about the data leaves the agent before `admit` has returned."""

from contextlib import nullcontext
from copy import copy
from dataclasses import replace
from functools import partial

import msgspec

from peeropt_agent.checkpoints import Checkpoints, Owner
from peeropt_agent.config import AgentConfig
from peeropt_agent.epoch_run import RunContext
from peeropt_agent.policy.disclosure import Disclosure, log_outline
from peeropt_core.algorithms.selection import settle_submitted
from peeropt_core.atomic_files import Folder
from peeropt_core.data.schema_agreement import summarize
from peeropt_core.errors import InputError
from peeropt_core.job.spec import Job, parse_job
from peeropt_core.shadowed_names import check_agreement
from peeropt_proto.transport import check_words
from peeropt_proto.v1 import coordinator_pb2 as pb


def admit(config: AgentConfig, folder: Folder, welcome: pb.Welcome) -> RunContext:
    """Read the job and the data. Raises `Declined` for a job that this site will not do."""
    gate = config.gate
    with gate.noting_refusal(welcome, None) if gate else nullcontext():
        job = _job_in(welcome)
        check_agreement(job, welcome.shadowed)
    load = partial(config.load, job, welcome.rank, welcome.agents)
    if gate:
        table, summary = gate.admit(welcome, job, config.coordinator, load)
    else:
        table = load()
        summary = summarize(table, job.data, job.problem.task, fingerprint=not job.privacy.masked)
    encoded = msgspec.json.encode(summary)
    check_words(encoded, table.source)
    data_digest = "" if config.data_is_fixed else table.digest()
    owner = Owner(welcome.run, welcome.rank, job.digest(), data_digest)
    checkpoints = Checkpoints(folder, owner)
    checkpoints.inventory()  # refuses foreign ones before the others are disturbed
    if config.logs_outline:
        log_outline(config.name, Disclosure.of(summary))
    return RunContext(welcome, job, table, encoded, checkpoints, config.wants_masks)


def reranked(config: AgentConfig, context: RunContext, welcome: pb.Welcome) -> RunContext | None:
    """The context for a welcome that only changes the rank. None if it takes `admit`."""
    expected = copy(context.welcome)
    expected.rank = welcome.rank
    if config.rows_follow_rank or welcome != expected:
        return None
    return replace(context, welcome=welcome, checkpoints=context.checkpoints.at_rank(welcome.rank))


def _job_in(welcome: pb.Welcome) -> Job:
    try:
        return settle_submitted(parse_job(msgspec.json.decode(welcome.job_json)))
    except InputError as error:  # such as a plugin that only the coordinator has
        raise InputError(str(error), f"it cannot read the job. {error}") from None
