"""The service: it owns the port, and gives each job in turn a `Coordinator` of its own."""

import asyncio
import contextlib
import logging
import secrets
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from functools import partial
from typing import NoReturn

from msgspec.structs import replace

from peeropt_coordinator.coordinator import Coordinator, Submitted
from peeropt_coordinator.hello_checks import Unwelcome
from peeropt_coordinator.standing.analysts import Analysts
from peeropt_coordinator.standing.job_queue import JobQueue, QueueEntry, folder_name, last_job_in
from peeropt_coordinator.standing.scheduler import Scheduler
from peeropt_coordinator.standing.sites import Sites
from peeropt_coordinator.status_service import serve_status
from peeropt_core.atomic_files import Folder
from peeropt_core.errors import InputError, PeeroptError, RunError
from peeropt_core.formatting import name_some
from peeropt_core.graphs.epoch_graph import Blueprint
from peeropt_core.job.spec import Job, parse_job
from peeropt_core.queue_records import JobState, QueueView
from peeropt_core.run_records import RunRecord
from peeropt_proto.array_codec import Refused
from peeropt_proto.first_completed import first_completed
from peeropt_proto.transport import Broken, Handler, Route, Stream, Transport, read_first
from peeropt_proto.v1 import coordinator_pb2 as pb

log = logging.getLogger("peeropt.coordinator")

_STATE = "state"
_TICK_SECONDS = 0.5
_RETURN_SECONDS = 15.0  # after a restart; a site notices a silent coordinator within 10 s
_RETRY_SECONDS = 2.0
_SAVE_ATTEMPTS = 30


@dataclass(frozen=True)
class FinishedRun:
    job: Job
    blueprint: Blueprint
    record: RunRecord
    model: bytes | None  # or the report of a job that fits none
    columns: dict[str, tuple[str, ...]]  # by site


@dataclass(frozen=True)
class _Running:
    job_id: int
    sites: tuple[str, ...]
    coordinator: Coordinator


@dataclass(frozen=True)
class _Outcome:
    """What becomes of a job in the queue when its run is over."""

    state: JobState
    message: str = ""
    confidential: bool = False


class StandingCoordinator:
    """Picks up the queue that `folder` holds. Make it and run it inside one event loop.

    `write_run` fills a job's run folder. It is called again if the process dies before the queue
    has recorded the job's end.
    """

    def __init__(
        self,
        folder: Folder,
        transport: Transport,
        write_run: Callable[[FinishedRun, Folder], Awaitable[None]],
        random_bits: Callable[[int], int] = secrets.randbits,
    ) -> None:
        self._folder, self._transport = folder, transport
        self._write_run, self._random_bits = write_run, random_bits
        self._clock = asyncio.get_running_loop().time
        self._queue = JobQueue(folder.child(_STATE), 1 + random_bits(31), last_job_in(folder))
        self._changed, self._job_chosen = asyncio.Event(), asyncio.Event()
        self._sites = Sites(self._queue.identity, self._changed.set)
        self._scheduler = Scheduler(self._queue, self._sites, self._clock)
        self._analysts = Analysts(
            self._scheduler, folder, self.view, self._sites_are_back, self._changed.set
        )
        self._running: _Running | None = None
        self._awaited_back = set(self._queue.sites)
        self._back_by = self._clock() + _RETURN_SECONDS
        if entry := self._scheduler.running:  # before a site could hear that it has no job
            self._sites.assign(entry.job.id, entry.job.sites)

    async def run(
        self, listen: str, on_listening: Callable[[str], None] = lambda address: None
    ) -> None:
        """Until it is cancelled, which loses nothing: a job under way goes on at the next start."""
        handlers: dict[Route, Handler] = {
            Route.STANDBY: self._sites.stand_by,
            Route.SUBMIT: self._analysts.serve,
            Route.STATUS: partial(serve_status, self.view),
            Route.ATTEND: self._attend,
            Route.RELAY: self._relay,
        }
        async with self._transport.serve(listen, handlers) as address:
            log.info("The coordinator listens on %s, and keeps runs in %s.", address, self._folder)
            on_listening(address)
            await first_completed(self._keep_watch(), self._run_jobs())

    def view(self, analyst: str | None = None) -> QueueView:
        """As that analyst sees it, or with None anybody."""
        entries = self._queue.entries
        expected = {name for entry in entries if not entry.job.ended for name in entry.job.sites}
        return QueueView(
            self._sites.views({*expected, *self._queue.sites}),
            tuple(self._scheduler.view(entry, analyst) for entry in entries),
            self._running.coordinator.view() if self._running else None,
        )

    async def _keep_watch(self) -> NoReturn:
        while True:
            self._changed.clear()
            self._review()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_TICK_SECONDS):
                    await self._changed.wait()

    def _review(self) -> None:
        self._awaited_back.difference_update(self._sites.present)
        try:
            self._scheduler.review()
            self._queue.remember_sites(self._sites.present)
        except RunError as error:
            log.warning("%s", error)
        if entry := self._scheduler.running:
            self._job_chosen.set()
        run = self._running
        self._scheduler.absent_from_run = run.coordinator.absent() if run else ""
        if run and entry:
            makes_way = not run.coordinator.begun and self._scheduler.holds_up_others(entry)
            if entry.cancelled or makes_way:
                run.coordinator.stop()
        self._analysts.update()

    async def _sites_are_back(self) -> None:
        """Or a job that came just after a restart would take only the quickest sites."""
        while self._awaited_back and self._clock() < self._back_by:
            await asyncio.sleep(_TICK_SECONDS)

    async def _run_jobs(self) -> NoReturn:
        while True:
            while (entry := self._scheduler.running) is None:
                self._job_chosen.clear()
                await self._job_chosen.wait()
            await self._run_job(entry)
            self._sites.assign(0, ())
            self._changed.set()

    async def _run_job(self, entry: QueueEntry) -> None:
        """Whatever goes wrong ends this job alone."""
        try:
            outcome = await self._conduct(entry)
        except PeeroptError as error:
            outcome = _Outcome("refused" if isinstance(error, InputError) else "failed", str(error))
        except Exception as error:
            log.exception("Job %d has met an error in peeropt itself.", entry.job.id)
            message = f"The coordinator met a {type(error).__name__}; see its log."
            outcome = _Outcome("failed", message)
        finally:
            self._running = None
        while True:  # the next job could not be saved either
            try:
                return self._scheduler.move(
                    entry.job.id, outcome.state, outcome.message, confidential=outcome.confidential
                )
            except RunError as error:
                log.warning("%s", error)
                await asyncio.sleep(_RETRY_SECONDS)

    async def _conduct(self, entry: QueueEntry) -> _Outcome:
        job_id, request = entry.job.id, self._queue.request(entry.job.id)
        job = parse_job(request.job)
        network = replace(request.blueprint, names=entry.job.sites, named=True)
        coordinator = Coordinator(
            job,
            network,
            self._queue.state_folder(job_id),
            self._transport,
            partial(self._analysts.show, job_id),
            lambda: 1 + self._random_bits(52),
            relay=True,
            submitted=Submitted(job_id, entry.job.analyst),
        )
        self._running = _Running(job_id, entry.job.sites, coordinator)
        self._sites.assign(job_id, entry.job.sites)
        log.info("Job %d runs on %s.", job_id, name_some(entry.job.sites, 10))
        record, model = await coordinator.conduct()
        if record.ending.status == "stopped" and not coordinator.begun:
            return _Outcome("queued")
        await self._save_run(
            job_id, FinishedRun(job, network, record, model, coordinator.columns())
        )
        ending = record.ending
        if ending.status == "stopped":
            return _Outcome("stopped", "It was cancelled.")
        state: JobState = "refused" if coordinator.bad_input else ending.status
        return _Outcome(state, ending.message or "", coordinator.may_quote_data)

    async def _save_run(self, job_id: int, run: FinishedRun) -> None:
        """A full disk gets a minute to clear."""
        for _ in range(_SAVE_ATTEMPTS):
            try:
                return await self._write_run(run, self._folder.child(folder_name(job_id)))
            except (OSError, InputError) as error:
                log.warning("Cannot write the run folder of job %d. %s", job_id, error)
            await asyncio.sleep(_RETRY_SECONDS)
        raise RunError("The coordinator cannot write the run folder.")

    async def _attend(self, stream: Stream) -> None:
        """A site that asks for a job that is over will hear so on its standing line."""
        with contextlib.suppress(Broken, Refused):
            hello = (await read_first(stream, pb.FromAgent)).hello
            if not hello.job_id:
                error = Unwelcome("This coordinator runs with --serve. Give the agent --serve too.")
                log.warning("Refused an agent at %s. %s", stream.host, error)
                await stream.write(error.refusal.SerializeToString())
            elif (run := self._running) and run.job_id == hello.job_id and hello.name in run.sites:
                await run.coordinator.attend(stream, hello)

    async def _relay(self, stream: Stream) -> None:
        if self._running:
            await self._running.coordinator.handlers[Route.RELAY](stream)
