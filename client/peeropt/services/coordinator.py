"""The coordinator as a process of its own."""

import asyncio
import logging
import signal
import sys
from collections.abc import Sequence
from contextlib import AsyncExitStack, suppress
from dataclasses import dataclass
from pathlib import Path

import uvloop

from peeropt.run_folder import files as run_folder
from peeropt.run_folder import locking
from peeropt.runs.plan import warn_of_ignored_faults
from peeropt.runs.result import result_of
from peeropt.services import metric_values
from peeropt.services.service_flags import ServiceFlags, check_http
from peeropt.services.standing_coordinator import serve_queue
from peeropt.terminal.console import print_result, progress_display
from peeropt.web.loop_snapshot import loop_snapshot
from peeropt.web.server import serve_page
from peeropt_coordinator.coordinator import Coordinator
from peeropt_core.algorithms.selection import settle
from peeropt_core.atomic_files import DiskFolder
from peeropt_core.errors import InputError
from peeropt_core.graphs.blueprint import blueprint
from peeropt_core.job.toml_file import load_job
from peeropt_core.models.fitted import model_from_bytes
from peeropt_proto.grpc_transport import GrpcTransport
from peeropt_proto.tls.identity import Role
from peeropt_proto.trust import Trust

log = logging.getLogger("peeropt")


@dataclass(frozen=True)
class CoordinatorFlags(ServiceFlags):
    job: Path | None
    serve: bool
    out: Path | None
    settings: Sequence[str]
    resume: bool
    overwrite: bool
    page: str | None
    linger: float
    relay: bool


def serve_coordinator(flags: CoordinatorFlags) -> None:
    trust = flags.begin()
    if flags.serve == (flags.job is not None):
        raise InputError("Give JOB.toml for one job, or --serve to take jobs from peeropt submit.")
    if flags.serve and (flags.settings or flags.resume or flags.overwrite or flags.linger):
        raise InputError("--set, --resume, --overwrite and --linger are for one job, not --serve.")
    if own := trust.credentials:
        own.require(Role.COORDINATOR)
        if flaw := own.flaw():
            raise InputError(flaw)
    if flags.page is not None:
        check_http(flags.page, trust)
    if flags.job is None:
        uvloop.run(serve_queue(flags, trust, flags.out or Path("peeropt-jobs"), flags.page))
    else:
        sys.exit(uvloop.run(_serve(flags, flags.job, trust)))


async def _serve(flags: CoordinatorFlags, path: Path, trust: Trust) -> int:
    """The exit status."""
    loop, interrupted = asyncio.get_running_loop(), asyncio.Event()
    written = load_job(path, flags.settings)
    job = settle(written)
    network = blueprint(job.network, job.agents, job.seed)
    warn_of_ignored_faults(job)
    if job.data.test:
        log.info("The coordinator opens no data: peeropt predict scores the model.")
    out = (
        flags.out
        or locking.crashed_folder(path.stem, job)
        or locking.default_folder(path.stem, resume=flags.resume)
    )
    async with AsyncExitStack() as watchers:
        with (
            locking.claim(
                out, resume=flags.resume, overwrite=flags.overwrite, pick_up=True
            ) as state,
            progress_display(job, network.agents, chosen=written.algorithm.name == "auto") as show,
        ):
            folder = DiskFolder(state / run_folder.COORDINATOR)
            coordinator = Coordinator(
                job,
                network,
                folder,
                GrpcTransport(trust),
                show,
                resumed=flags.resume,
                relay=flags.relay,
            )

            def stop() -> None:
                interrupted.set()
                coordinator.stop()

            for number in (signal.SIGINT, signal.SIGTERM):
                loop.add_signal_handler(number, stop)
            await watchers.enter_async_context(
                flags.monitored(lambda: metric_values.of_coordinator(coordinator.view()))
            )
            if flags.page is not None:
                url = watchers.enter_context(
                    serve_page(flags.page, loop_snapshot(coordinator.view))
                )
                log.info("Watch the run at %s", url)
            outcome, stored = await coordinator.run(flags.listen)
            result = result_of(job, network, outcome, model_from_bytes(stored) if stored else None)
            run_folder.save(result, out)
        status = print_result(result, out)
        if flags.linger and not interrupted.is_set():
            log.info("The run is over. The coordinator stays for %g s more.", flags.linger)
            with suppress(TimeoutError):
                await asyncio.wait_for(interrupted.wait(), flags.linger)
    return status
