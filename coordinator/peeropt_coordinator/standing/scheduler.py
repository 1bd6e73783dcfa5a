"""Which job runs next, and what the others wait for. It has no sockets.

One job runs at a time: the oldest whose sites are all there. A job's sites are fixed when it is
accepted, or as soon as enough have come, so a site that is briefly away is waited for and never
left out. A job that loses a site before its run has begun goes back into the queue, if another
could run instead.
"""

import logging
from collections.abc import Callable

from msgspec.structs import replace

from peeropt_coordinator.absence_deadlines import Absences
from peeropt_coordinator.standing.job_queue import JobQueue, QueueEntry, SubmittedJob
from peeropt_coordinator.standing.sites import Sites
from peeropt_coordinator.standing.submission import blueprint_for, settled, title_of
from peeropt_core.formatting import counted, name_some
from peeropt_core.job.spec import Job, job_tables
from peeropt_core.queue_records import JobState, JobView
from peeropt_proto.v1.queue_pb2 import Submission

log = logging.getLogger("peeropt.coordinator")


class Scheduler:
    """What cannot be saved raises RunError, and is not done."""

    def __init__(self, queue: JobQueue, sites: Sites, clock: Callable[[], float]) -> None:
        self.queue, self._sites, self._clock = queue, sites, clock
        self._blocked: Absences[int] = Absences()  # since when each job has lacked a site
        self.absent_from_run = ""  # the sites that the running job waits for, in words

    @property
    def running(self) -> QueueEntry | None:
        return next((entry for entry in self.queue.entries if entry.job.state == "running"), None)

    def accept(self, job: Job, submission: Submission, analyst: str) -> QueueEntry:
        for entry in self.queue.entries:
            if (entry.token, entry.job.analyst) == (submission.token, analyst):
                return entry
        self.queue.check_room()
        present = self._sites.present
        network = blueprint_for(job, submission, present)
        named = network.names if network.named else ()
        job = settled(
            job, masks_expected=self._sites.want_masks(named or present[: network.agents])
        )
        view = JobView(0, analyst, title_of(job), "queued", named)
        entry = QueueEntry(view, submission.token, network.agents, job.recovery.join_patience)
        request = SubmittedJob(job_tables(job), network)
        entry = self.queue.add(self._with_sites(entry), request, present)
        log.info(
            "Job %d is queued: %s%s.", entry.job.id, view.title, analyst and f", for {analyst}"
        )
        return entry

    def cancel(self, entry: QueueEntry) -> None:
        """A running job is only marked: it ends when its run has stopped."""
        if entry.job.state == "queued":
            self.move(entry.job.id, "stopped", "It was cancelled before it began.")
        elif entry.job.state == "running":
            self.queue.update(replace(entry, cancelled=True))

    def move(
        self, job_id: int, state: JobState, message: str, *, confidential: bool = False
    ) -> None:
        entry = self.queue.find(job_id)
        assert entry is not None
        job = replace(entry.job, state=state, message=message)
        self.queue.update(replace(entry, job=job, confidential=confidential))
        log.info("Job %d: %s.%s", job_id, state, message and f" {message}")

    def review(self) -> None:
        """Give up on jobs that have waited too long for a site, and begin one if none runs."""
        for entry in self._queued():
            if entry.cancelled:  # while it was on its way back into the queue
                self.cancel(entry)
            elif (placed := self._with_sites(entry)) != entry:
                self.queue.update(placed)
        now, blocked = self._clock(), [entry for entry in self._queued() if self._lacks(entry)]
        self._blocked.update((entry.job.id for entry in blocked), now)
        for entry in blocked:
            if entry.job.id in self._blocked.overdue(now - entry.patience):
                message = f"It waited {entry.patience:g} s for {self._lacks(entry)}."
                self.move(entry.job.id, "failed", message)
        if self.running is None and (ready := self._ready()):
            self.queue.update(replace(ready[0], job=replace(ready[0].job, state="running")))

    def holds_up_others(self, entry: QueueEntry) -> bool:
        """Whether it lacks a site while another job could run."""
        return bool(self._lacks(entry) and self._ready())

    def view(self, entry: QueueEntry, analyst: str | None) -> JobView:
        """As that analyst sees it, or with None anybody."""
        job, running = entry.job, self.running
        if job.ended:
            return (
                replace(job, message="") if entry.confidential and analyst != job.analyst else job
            )
        awaited = self.absent_from_run or self._lacks(entry)
        if job.state == "queued":
            awaited = self._lacks(entry) or (f"job {running.job.id}" if running else "")
        return replace(job, message=awaited and f"Waiting for {awaited}.")

    def _queued(self) -> list[QueueEntry]:
        return [entry for entry in self.queue.entries if entry.job.state == "queued"]

    def _ready(self) -> list[QueueEntry]:
        return [entry for entry in self._queued() if not self._lacks(entry)]

    def _with_sites(self, entry: QueueEntry) -> QueueEntry:
        present = self._sites.present
        if entry.job.sites or len(present) < entry.agents:
            return entry
        return replace(entry, job=replace(entry.job, sites=tuple(present[: entry.agents])))

    def _lacks(self, entry: QueueEntry) -> str:
        """The sites that it waits for, in words."""
        present = set(self._sites.present)
        if not entry.job.sites:
            return f"{counted(entry.agents, 'site')}, of which {len(present)} came"
        return name_some((name for name in entry.job.sites if name not in present), 10)
