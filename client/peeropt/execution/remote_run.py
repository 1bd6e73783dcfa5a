"""A job on the sites of a standing coordinator. The command line and Python both come here."""

import asyncio
import logging
import tempfile
import threading
import tomllib
from collections.abc import Coroutine
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from msgspec.structs import replace

from peeropt.execution.execute import Choices, scored_and_saved
from peeropt.run_folder.files import RESULT, load
from peeropt.runs.result import Result
from peeropt.services.analyst_client import AnalystClient, Delivery, Watcher, submission_of
from peeropt.services.trust import trust_of
from peeropt_core.errors import InputError, RunError
from peeropt_core.job.spec import Job, parse_job
from peeropt_core.problems.description.kind import DESCRIBE
from peeropt_core.problems.description.report import DESCRIPTION, Description
from peeropt_proto.address import Address
from peeropt_proto.grpc_transport import GrpcTransport
from peeropt_proto.http_proxy import HttpProxy

log = logging.getLogger("peeropt")

T = TypeVar("T")

# The tables of a job that describes. "mean" keeps the rows with gaps; nothing is filled in.
DESCRIBING = {"problem": {"loss": DESCRIBE}, "data": {"missing": "mean"}}


def client_for(
    address: str, certs: Path | None, insecure: bool, proxy: str | None, wait: float
) -> AnalystClient:
    trust = trust_of(certs, insecure)
    trust.check(Address.parse(address))
    transport = GrpcTransport(trust, HttpProxy.parse(proxy) if proxy else None)
    return AnalystClient(transport, address, wait)


def run_remotely(client: AnalystClient, job: Job, choices: Choices, watcher: Watcher) -> Result:
    if job.faults:
        log.warning("Only peeropt run and peeropt chaos inject [[faults]]. They are ignored here.")
    submission = submission_of(job)
    return scored_and_saved(
        job, choices, lambda _: _result_in(wait_for(client.follow(submission, watcher)))
    )


def fetch_result(client: AnalystClient, job_id: int, choices: Choices, watcher: Watcher) -> Result:
    result = _result_in(wait_for(client.follow(job_id, watcher)))
    job = parse_job(tomllib.loads(result.job))
    if job.data.test is not None and not Path(job.data.test).exists():
        log.warning("The model is not scored, since there is no file %s here.", job.data.test)
        job = replace(job, data=replace(job.data, test=None))
    return scored_and_saved(job, choices, lambda _: result)


def describe_remotely(client: AnalystClient, job: Job, watcher: Watcher) -> Description:
    delivery = wait_for(client.follow(submission_of(job), watcher))
    return Description.from_bytes(_delivered(delivery, DESCRIPTION))


def _delivered(delivery: Delivery, name: str) -> bytes:
    """That file of the job's folder. Raises the reason why the job has none."""
    job = delivery.job
    if job.state == "refused":
        raise InputError(job.message)
    if name not in delivery.files:
        reason = job.message or f"The coordinator holds no {name} for it."
        raise RunError(f"Job {job.id} has no result. {reason}")
    return delivery.files[name]


def wait_for(coroutine: Coroutine[Any, Any, T]) -> T:
    """On a loop with a thread of its own, since this one may be running Jupyter's."""
    future = asyncio.run_coroutine_threadsafe(coroutine, _loop())
    try:
        return future.result()
    finally:
        future.cancel()  # after a KeyboardInterrupt


@cache
def _loop() -> asyncio.AbstractEventLoop:
    """One for all calls, as gRPC's poller serves one loop at a time."""
    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, name="peeropt-analyst", daemon=True).start()
    return loop


def _result_in(delivery: Delivery) -> Result:
    _delivered(delivery, RESULT)
    with tempfile.TemporaryDirectory() as scratch:
        for name, data in delivery.files.items():
            if name == Path(name).name and name.isprintable() and name.strip("."):
                Path(scratch, name).write_bytes(data)
        return load(scratch)
