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
from peeropt.runs.held_out_rows import check_test_file, lacks_names
from peeropt.runs.plan import warn_of_ignored_faults
from peeropt.runs.result import Result
from peeropt.services.analyst_client import AnalystClient, Delivery, Watcher, submission_of
from peeropt.services.trust import transport_of, trust_of
from peeropt_core.errors import InputError, RunError
from peeropt_core.job.spec import Job, parse_job
from peeropt_core.problems.description.kind import DESCRIBE
from peeropt_core.problems.description.report import DESCRIPTION, Description
from peeropt_proto.address import Address

log = logging.getLogger("peeropt")

T = TypeVar("T")

# The tables of a job that describes. "mean" keeps the rows with gaps; nothing is filled in.
DESCRIBING = {"problem": {"loss": DESCRIBE}, "data": {"missing": "mean"}}


def client_for(
    address: str, certs: Path | None, insecure: bool, proxy: str | None, wait: float
) -> AnalystClient:
    trust = trust_of(certs, insecure)
    trust.check(Address.parse(address))
    return AnalystClient(transport_of(trust, proxy), address, wait)


def submit_remotely(client: AnalystClient, job: Job) -> int:
    """Queue the job without waiting for it, and give its id."""
    check_test_file(job)
    _warn_before(job)
    return wait_for(client.submit(submission_of(job))).id


def run_remotely(client: AnalystClient, job: Job, choices: Choices, watcher: Watcher) -> Result:
    submission = submission_of(job)

    def execute(state: Path | None) -> Result:
        _warn_before(job)
        return _result_in(wait_for(client.follow(submission, watcher)))

    return scored_and_saved(job, choices, execute)


def fetch_result(client: AnalystClient, job_id: int, choices: Choices, watcher: Watcher) -> Result:
    """A test file that cannot be scored gets only a warning, or the model would be out of reach."""
    result = _result_in(wait_for(client.follow(job_id, watcher)))
    job = parse_job(tomllib.loads(result.job))
    try:
        check_test_file(job, result.model.schema if result.model else None)
    except InputError as error:
        log.warning("The model is not scored. %s", error)
        job = replace(job, data=replace(job.data, test=None))
    return scored_and_saved(job, choices, lambda _: result)


def _warn_before(job: Job) -> None:
    warn_of_ignored_faults(job)
    if lacks_names(job):
        log.warning(
            "%s has no header, so it can be scored only if the sites' columns have no names "
            "either. If they have, give its own in data.test_reading.names.",
            job.data.test,
        )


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
