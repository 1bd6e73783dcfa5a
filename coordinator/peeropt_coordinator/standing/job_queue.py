"""The jobs of a standing coordinator, on disk. Every change is saved before it is acted on.

queue.json               every job that waits or runs, and the last `MAX_ENDED` others
job-000012/request.json  the job itself, until it has ended; its run's journal lies beside it
"""

import re
from collections.abc import Iterable
from typing import Any, TypeVar

import msgspec
from msgspec.structs import replace

from peeropt_core.atomic_files import Folder, store
from peeropt_core.errors import InputError, RunError
from peeropt_core.format_versions import decode_versioned
from peeropt_core.graphs.epoch_graph import Blueprint
from peeropt_core.queue_records import JobView

FORMAT = 1
MAX_WAITING = 100
MAX_ENDED = 200

_QUEUE, _REQUEST = "queue.json", "request.json"

V = TypeVar("V")


class SubmittedJob(msgspec.Struct, frozen=True):
    """What it takes to run a job."""

    job: dict[str, Any]  # the tables of the settled job
    blueprint: Blueprint
    format: int = FORMAT


class QueueEntry(msgspec.Struct, frozen=True):
    job: JobView
    token: str  # the submitter's
    agents: int
    patience: float  # seconds that it waits for its sites
    cancelled: bool = False
    confidential: bool = False  # its message may quote a label, so only its analyst sees it


class _Stored(msgspec.Struct, frozen=True):
    format: int
    identity: int  # random, so that sites tell this queue's job 1 from another's
    last_id: int = 0
    sites: tuple[str, ...] = ()  # expected back after a restart
    entries: tuple[QueueEntry, ...] = ()  # in the order of their last change


def folder_name(job_id: int) -> str:
    return f"job-{job_id:06d}"


def last_job_in(runs: Folder) -> int:
    """By the run folders, which a new queue must not write over."""
    found = (re.fullmatch(r"job-([0-9]{6,9})", name) for name in runs.names())
    return max((int(match[1]) for match in found if match), default=0)


class JobQueue:
    """A change that cannot be saved raises RunError, and is not made."""

    def __init__(self, folder: Folder, identity: int, last_id: int = 0) -> None:
        """`identity` and `last_id` are for a queue that `folder` does not hold yet."""
        self._folder = folder
        self._stored = _Stored(FORMAT, identity, last_id)
        if _QUEUE in folder.names():
            self._stored = _load(folder, _QUEUE, _Stored)

    @property
    def identity(self) -> int:
        return self._stored.identity

    @property
    def sites(self) -> tuple[str, ...]:
        return self._stored.sites

    @property
    def entries(self) -> list[QueueEntry]:
        """Oldest first."""
        return sorted(self._stored.entries, key=lambda entry: entry.job.id)

    def find(self, job_id: int) -> QueueEntry | None:
        return next((entry for entry in self.entries if entry.job.id == job_id), None)

    def state_folder(self, job_id: int) -> Folder:
        return self._folder.child(folder_name(job_id))

    def request(self, job_id: int) -> SubmittedJob:
        return _load(self.state_folder(job_id), _REQUEST, SubmittedJob)

    def check_room(self) -> None:
        if sum(not entry.job.ended for entry in self.entries) >= MAX_WAITING:
            raise RunError(f"The queue is full, with {MAX_WAITING} jobs. Wait, or cancel some.")

    def add(self, entry: QueueEntry, request: SubmittedJob, present: Iterable[str]) -> QueueEntry:
        """Gives the entry with its id."""
        self.check_room()
        job_id = self._stored.last_id + 1
        entry = replace(entry, job=replace(entry.job, id=job_id))
        try:
            store(self.state_folder(job_id), _REQUEST, msgspec.json.encode(request))
        except (OSError, InputError) as error:
            raise _unsaved(error) from None
        self._save(last_id=job_id, sites=tuple(present), entries=(*self._stored.entries, entry))
        return entry

    def update(self, entry: QueueEntry) -> None:
        entries = [*(old for old in self._stored.entries if old.job.id != entry.job.id), entry]
        forgotten = [old.job.id for old in entries if old.job.ended][:-MAX_ENDED]
        self._save(entries=tuple(old for old in entries if old.job.id not in forgotten))
        if entry.job.ended:
            self._clear_state()

    def remember_sites(self, present: Iterable[str]) -> None:
        """Those that have gone are forgotten when the next job is added."""
        if new := [name for name in present if name not in self.sites]:
            self._save(sites=(*self.sites, *new))

    def _clear_state(self) -> None:
        """Of every job that has ended, since a crash may have come between ending and clearing."""
        needed = {folder_name(entry.job.id) for entry in self.entries if not entry.job.ended}
        for name in self._folder.names():
            if name.startswith("job-") and name not in needed:
                self._folder.remove_child(name)

    def _save(self, **changes: Any) -> None:
        stored = replace(self._stored, **changes)
        try:
            store(self._folder, _QUEUE, msgspec.json.encode(stored))
        except OSError as error:
            raise _unsaved(error) from None
        self._stored = stored


def _unsaved(error: Exception) -> RunError:
    cause = getattr(error, "strerror", None) or str(error).rstrip(".")
    return RunError(f"The coordinator cannot save its queue: {cause}.")


def _load(folder: Folder, name: str, kind: type[V]) -> V:
    where = f"{folder}/{name}"
    try:
        return decode_versioned(folder.read(name), kind, FORMAT, where)
    except (OSError, msgspec.DecodeError) as error:
        raise InputError(f"Cannot read {where} ({error}). Restore it, or remove it.") from None
