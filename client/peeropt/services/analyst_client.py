"""An analyst's end of a standing coordinator's queue. A lost connection is dialled again."""

import asyncio
import logging
import secrets
from collections import defaultdict
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from peeropt_core.data.decompression import read_bytes
from peeropt_core.errors import InputError, RunError
from peeropt_core.graphs.weights import RULES
from peeropt_core.job.spec import Job, job_toml
from peeropt_core.queue_records import JobView, QueueView
from peeropt_core.run_records import Progress
from peeropt_proto.array_codec import Refused
from peeropt_proto.queue_messages import check_size, job_in, progress_in, queue_in
from peeropt_proto.transport import VERSION, Broken, Rejected, Route, Stream, Transport, parse
from peeropt_proto.v1 import queue_pb2 as pb

log = logging.getLogger("peeropt")

T = TypeVar("T")

_FIRST_CONTACT_SECONDS = 5.0  # a wrong address should not cost the whole wait
_RETRY_SECONDS = (0.05, 1.0)
_COMPLAIN_SECONDS = 10.0


def submission_of(job: Job, token: str | None = None) -> pb.Submission:
    def attached(path: str) -> pb.File:
        return pb.File(name=Path(path).name, data=read_bytes(Path(path)))

    network = job.network
    submission = pb.Submission(
        token=token or secrets.token_hex(16),
        job_toml=job_toml(job),
        graph=None if network.graph is None else attached(network.graph),
        weights=None if network.weights in RULES else attached(network.weights),
    )
    check_size(submission)
    return submission


@dataclass(frozen=True)
class Watcher:
    """Is told how a job goes."""

    on_status: Callable[[JobView], None] = lambda job: None
    on_progress: Callable[[Progress], None] = lambda progress: None


@dataclass(frozen=True)
class Delivery:
    """A job that has ended, and the files of its run folder: none if it never began."""

    job: JobView
    files: dict[str, bytes]


class AnalystClient:
    def __init__(self, transport: Transport, address: str, wait: float) -> None:
        """`wait` is how many seconds a coordinator that has answered before may be out of reach."""
        self._transport, self._address, self._wait = transport, address, wait

    async def submit(self, submission: pb.Submission) -> JobView:
        """Once this returns, the job is on the coordinator's disk."""
        return await self._ask(pb.FromAnalyst(submit=submission), _first_status)

    async def cancel(self, job_id: int) -> JobView:
        return await self._ask(pb.FromAnalyst(cancel=_checked(job_id)), _first_status)

    async def queue(self) -> QueueView:
        async def hear(answers: _Answers) -> QueueView:
            return queue_in((await answers.next()).queue)

        return await self._ask(pb.FromAnalyst(list=pb.ListJobs()), hear)

    async def follow(self, job: int | pb.Submission, watcher: Watcher) -> Delivery:
        """Wait for the end of the job with this id, or of this one, which is submitted first."""
        if isinstance(job, pb.Submission):
            request = pb.FromAnalyst(submit=job)
        else:
            request = pb.FromAnalyst(follow=_checked(job))

        async def hear(answers: _Answers) -> Delivery:
            chunks: dict[str, list[bytes]] = defaultdict(list)
            while True:
                answer = await answers.next()
                if answer.HasField("progress"):
                    watcher.on_progress(progress_in(answer.progress))
                elif answer.HasField("chunk"):
                    chunks[answer.chunk.name].append(answer.chunk.data)
                elif (status := job_in(answer.job)).ended:
                    return Delivery(status, {name: b"".join(data) for name, data in chunks.items()})
                else:
                    request.follow = status.id  # from here on, if the connection is lost
                    watcher.on_status(status)

        return await self._ask(request, hear)

    async def _ask(self, request: pb.FromAnalyst, hear: "Callable[[_Answers], Awaitable[T]]") -> T:
        request.version, clock = VERSION, asyncio.get_running_loop().time
        patience, delay = min(self._wait, _FIRST_CONTACT_SECONDS), _RETRY_SECONDS[0]
        since = complained = clock()
        while True:
            answers = None
            try:
                async with self._transport.dial(self._address, Route.SUBMIT, None) as stream:
                    await stream.write(request.SerializeToString())
                    return await hear(answers := _Answers(stream))
            except Rejected as error:
                raise InputError(
                    f"No trust with the coordinator at {self._address}: {error}"
                ) from None
            except (Broken, Refused) as error:
                reason = str(error)
            if answers and answers.heard:
                patience, delay, since = self._wait, _RETRY_SECONDS[0], clock()
            if clock() - since >= patience:
                raise RunError(self._unreachable(request, reason))
            if clock() - max(since, complained) >= _COMPLAIN_SECONDS:
                complained = clock()
                log.warning("Waiting for the coordinator at %s: %s", self._address, reason)
            await asyncio.sleep(delay)
            delay = min(2.0 * delay, _RETRY_SECONDS[1])

    def _unreachable(self, request: pb.FromAnalyst, reason: str) -> str:
        advice = "Check the address, and that it runs with --serve."
        if request.HasField("follow"):
            advice = f"Fetch job {request.follow} once it is back."
        return f"No coordinator answers at {self._address} ({reason}). {advice}"


class _Answers:
    def __init__(self, stream: Stream) -> None:
        self._stream, self.heard = stream, False

    async def next(self) -> pb.ToAnalyst:
        answer = parse(pb.ToAnalyst, await self._stream.read())
        if answer.HasField("denial"):
            raise (InputError if answer.denial.bad_input else RunError)(answer.denial.reason)
        self.heard = True
        return answer


async def _first_status(answers: _Answers) -> JobView:
    while not (answer := await answers.next()).HasField("job"):
        pass  # a job that was submitted before may have ended, and then its files come first
    return job_in(answer.job)


def _checked(job_id: int) -> int:
    if not 0 < job_id < 1 << 32:
        raise InputError(f"{job_id} is not the number of a job.")
    return job_id
