"""What a standing coordinator reports about its sites and its jobs."""

from collections.abc import Sequence
from typing import Literal

import msgspec

from peeropt_core.run_records import Status, View

# A job is "refused" for bad input or by a site's policy, and "stopped" if it was cancelled.
JobState = Literal["queued", "running", "refused"] | Status
SiteState = Literal["idle", "working", "away"]


class JobView(msgspec.Struct, frozen=True):
    """A job at a standing coordinator."""

    id: int
    analyst: str  # empty without TLS
    title: str
    state: JobState
    sites: tuple[str, ...] = ()  # empty while it waits for enough of them
    message: str = ""  # what it waits for, or why it has failed

    @property
    def ended(self) -> bool:
        return self.state not in ("queued", "running")


class SiteView(msgspec.Struct, frozen=True):
    name: str
    state: SiteState
    host: str = ""


class QueueView(msgspec.Struct, frozen=True):
    sites: tuple[SiteView, ...]
    jobs: tuple[JobView, ...]  # oldest first
    run: View | None = None  # of the job that is running


def recent(jobs: Sequence[JobView], ended: int = 10) -> list[JobView]:
    """Those that wait or run, and the last few that have ended."""
    last = [job for job in jobs if job.ended][-ended:]
    return [job for job in jobs if not job.ended or job in last]
