"""Serves analysts: they submit, list, cancel and follow jobs, and get the run folders."""

import asyncio
import contextlib
import logging
from collections.abc import Awaitable, Callable
from typing import Any

from peeropt_coordinator.standing.job_queue import MAX_ENDED, QueueEntry, folder_name
from peeropt_coordinator.standing.scheduler import Scheduler
from peeropt_coordinator.standing.submission import job_in, takes_all_sites
from peeropt_core.atomic_files import Folder
from peeropt_core.errors import InputError, PeeroptError, RunError
from peeropt_core.queue_records import JobView, QueueView
from peeropt_core.run_records import Progress
from peeropt_proto.array_codec import Refused
from peeropt_proto.outbox import Outbox
from peeropt_proto.queue_messages import job_message, progress_message, queue_message
from peeropt_proto.reliable_link import CHUNK
from peeropt_proto.tls.identity import COORDINATOR, Role
from peeropt_proto.transport import Broken, Stream, read_first, version_mismatch
from peeropt_proto.v1 import queue_pb2 as pb

log = logging.getLogger("peeropt.coordinator")

_MAX_TOKEN = 64
_DELIVERY_SECONDS = 120.0


class _Follower:
    """An analyst's open stream, on which it hears of one job."""

    def __init__(self, job_id: int) -> None:
        self.job_id, self.outbox = job_id, Outbox()
        self.told: JobView | None = None
        self.ended: JobView | None = None


class Analysts:
    """A job and its result belong to the analyst who submitted it. All may see the list."""

    def __init__(
        self,
        scheduler: Scheduler,
        runs: Folder,
        view: Callable[[str | None], QueueView],
        sites_are_back: Callable[[], Awaitable[object]],
        on_change: Callable[[], None],
    ) -> None:
        self._scheduler, self._runs, self._view = scheduler, runs, view
        self._sites_are_back, self._on_change = sites_are_back, on_change
        self._followers: list[_Follower] = []

    def show(self, job_id: int, progress: Progress) -> None:
        for follower in self._followers:
            if follower.job_id == job_id:
                follower.outbox.put(pb.ToAnalyst(progress=progress_message(progress)))

    def update(self) -> None:
        """Tell each follower if its job's status has changed."""
        for follower in self._followers:
            if (entry := self._scheduler.queue.find(follower.job_id)) is None:
                follower.outbox.close()
            elif entry.job.ended:
                follower.ended = entry.job
                follower.outbox.close()
            elif (job := self._scheduler.view(entry, None)) != follower.told:
                follower.told = job
                follower.outbox.put(pb.ToAnalyst(job=job_message(job)))

    async def serve(self, stream: Stream) -> None:
        """The handler of an analyst's stream."""
        with contextlib.suppress(Broken, Refused):
            request = await read_first(stream, pb.FromAnalyst)
            try:
                await self._answer(request, _analyst(request, stream), stream)
            except PeeroptError as error:
                log.warning("Refused a request from %s. %s", stream.host, error)
                denial = pb.Denial(reason=str(error), bad_input=isinstance(error, InputError))
                await _send(stream, denial=denial)
            with contextlib.suppress(TimeoutError):  # the analyst hangs up once all has arrived
                async with asyncio.timeout(_DELIVERY_SECONDS):
                    await stream.read()

    async def _answer(self, request: pb.FromAnalyst, analyst: str | None, stream: Stream) -> None:
        kind = request.WhichOneof("kind")
        if kind == "submit":
            assert analyst is not None
            await self._follow(await self._accept(request.submit, analyst), stream)
        elif kind == "follow":
            await self._follow(self._own(request.follow, analyst), stream)
        elif kind == "cancel":
            self._scheduler.cancel(self._own(request.cancel, analyst))
            self._on_change()
            job = self._scheduler.view(self._own(request.cancel, analyst), analyst)
            await _send(stream, job=job_message(job))
        else:
            await _send(stream, queue=queue_message(self._view(analyst)))

    async def _accept(self, submission: pb.Submission, analyst: str) -> QueueEntry:
        if not 0 < len(submission.token) <= _MAX_TOKEN:
            raise InputError(f"A submission needs a token of 1 to {_MAX_TOKEN} characters.")
        job = job_in(submission)
        if takes_all_sites(job):
            await self._sites_are_back()
        entry = self._scheduler.accept(job, submission, analyst)
        self._on_change()
        return entry

    def _own(self, job_id: int, analyst: str | None) -> QueueEntry:
        if (entry := self._scheduler.queue.find(job_id)) is None:
            raise InputError(
                f"The queue has no job {job_id}. It remembers the last {MAX_ENDED} that have "
                "ended; the coordinator's operator has the run folders of older ones."
            )
        if analyst not in (entry.job.analyst, None):
            raise InputError(f"Job {job_id} belongs to another analyst.")
        return entry

    async def _follow(self, entry: QueueEntry, stream: Stream) -> None:
        follower = _Follower(entry.job.id)
        self._followers.append(follower)
        try:
            self.update()
            await follower.outbox.drain(stream)
        finally:
            self._followers.remove(follower)
        if follower.ended is None:
            raise Broken("it has fallen far behind, and will ask again")
        await self._send_files(follower.job_id, stream)
        await _send(stream, job=job_message(follower.ended))

    async def _send_files(self, job_id: int, stream: Stream) -> None:
        try:
            if folder_name(job_id) not in self._runs.names():
                return
            folder = self._runs.child(folder_name(job_id))
            for name in folder.names():
                data = folder.read(name)
                for first in range(0, len(data), CHUNK):
                    await _send(stream, chunk=pb.File(name=name, data=data[first : first + CHUNK]))
        except OSError as error:
            raise RunError(f"The coordinator cannot read the run: {error.strerror}.") from None


def _analyst(request: pb.FromAnalyst, stream: Stream) -> str | None:
    """The caller's name: empty without TLS, and None for the coordinator's own operator."""
    if reason := version_mismatch(request.version, "This command"):
        raise InputError(reason)
    if stream.holder is None:
        return ""
    if stream.holder == COORDINATOR and request.WhichOneof("kind") in ("list", "cancel"):
        return None
    if stream.holder.role is not Role.ANALYST:
        raise InputError(
            f"This certificate is that of {stream.holder}, and only an analyst's may use the "
            "queue. Get one with peeropt certs --analyst."
        )
    return stream.holder.name


async def _send(stream: Stream, **message: Any) -> None:
    await stream.write(pb.ToAnalyst(**message).SerializeToString())
