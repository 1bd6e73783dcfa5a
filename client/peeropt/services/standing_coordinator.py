"""The coordinator under --serve, as a process of its own."""

import asyncio
import logging
import signal
from contextlib import AsyncExitStack
from pathlib import Path

from peeropt.run_folder import files as run_folder
from peeropt.runs.result import result_of
from peeropt.services import metric_values
from peeropt.services.service_flags import ServiceFlags
from peeropt.web.loop_snapshot import loop_snapshot
from peeropt.web.server import serve_page
from peeropt_coordinator.standing.standing_coordinator import FinishedRun, StandingCoordinator
from peeropt_core.atomic_files import Folder, locked, write_file
from peeropt_core.models.fitted import model_from_bytes
from peeropt_core.problems.description.report import DESCRIPTION, Description
from peeropt_proto.first_completed import first_completed
from peeropt_proto.grpc_transport import GrpcTransport
from peeropt_proto.trust import Trust

log = logging.getLogger("peeropt")


async def serve_queue(flags: ServiceFlags, trust: Trust, out: Path, page: str | None) -> None:
    """Until SIGINT or SIGTERM."""
    interrupted = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, interrupted.set)
    async with AsyncExitStack() as stack:
        folder = stack.enter_context(locked(out))
        coordinator = StandingCoordinator(folder, GrpcTransport(trust), write_run)
        await stack.enter_async_context(
            flags.monitored(lambda: metric_values.of_queue(coordinator.view()))
        )
        if page is not None:
            url = stack.enter_context(serve_page(page, loop_snapshot(coordinator.view)))
            log.info("Watch the queue at %s", url)
        await first_completed(coordinator.run(flags.listen), interrupted.wait())


async def write_run(run: FinishedRun, folder: Folder) -> None:
    await asyncio.to_thread(_write_run, run, Path(str(folder)))


def _write_run(run: FinishedRun, folder: Path) -> None:
    if run.job.problem.kind.fits_model:
        model = model_from_bytes(run.model) if run.model else None
        run_folder.save(result_of(run.job, run.blueprint, run.record, model), folder)
    elif run.model:
        description = Description.from_bytes(run.model).with_sites(run.columns)
        write_file(folder / DESCRIPTION, description.to_bytes())
