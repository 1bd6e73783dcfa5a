"""The audit log: a line of JSON for each verdict on a job, and for each epoch's start and end."""

import os
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import msgspec

from peeropt_agent.policy.disclosure import Disclosure
from peeropt_core.errors import InputError

FORMAT = 1
FILE_NAME = "audit.jsonl"  # in the state folder, unless the operator names another


class AuditEntry(msgspec.Struct, frozen=True, tag_field="event", tag=str.lower):
    """What a line says beyond its time and its job. The class's name is the line's `event`."""


class Admitted(AuditEntry, frozen=True):
    job: dict[str, Any]
    columns_read: tuple[str, ...] | int
    coordinator: str
    outline: Disclosure


class Refused(AuditEntry, frozen=True):
    job: dict[str, Any] | None  # None if it could not be read
    rules: tuple[str, ...]  # none if the job or the file is at fault
    reason: str | None  # as the coordinator is told it; None if it may quote data, and is not told


class Began(AuditEntry, frozen=True):
    epoch: int
    agents: int
    masked: bool
    signed: bool  # whether the keys for the masks are checked against certificates
    parent: str | None  # gets this agent's terms of sums. The root has none, and learns the totals
    children: tuple[str, ...]  # get what the root makes of the totals
    neighbours: tuple[str, ...]  # get the messages of gossip and of walks


class Ended(AuditEntry, frozen=True):
    epoch: int
    status: str  # "interrupted" if the epoch was broken off
    messages: int  # sent to neighbours in the run so far
    bytes: int
    sent_model: bool  # to the coordinator


@dataclass(frozen=True)
class AuditSubject:
    """Which job a line is about, and who asked for it."""

    run: str
    job_id: int | None
    analyst: str | None


@dataclass(frozen=True)
class AuditLog:
    """The file is opened for each line, so that it can be rotated at any time."""

    path: Path

    def append(self, subject: AuditSubject, entry: AuditEntry) -> None:
        """Returns once the line is on disk."""
        head = {"format": FORMAT, "time": datetime.now(UTC).isoformat(timespec="seconds")}
        line = msgspec.json.encode(head | msgspec.to_builtins(subject) | msgspec.to_builtins(entry))
        self._write(line + b"\n")

    def check(self) -> None:
        """Refuse a log that cannot be written."""
        self._write(b"")

    def _write(self, data: bytes) -> None:
        try:
            self._append(data)
        except OSError as error:
            raise InputError(
                f"Cannot write the audit log {self.path}: {error.strerror}.",
                "it cannot write its audit log",
            ) from None

    def _append(self, data: bytes) -> None:
        with open(self.path, "a+b", opener=_for_owner_alone) as file:
            if size := file.tell():
                file.seek(size - 1)
                if file.read(1) != b"\n":  # a crash cut the last line short
                    file.write(b"\n")
            file.write(data)
            file.flush()
            os.fsync(file.fileno())


def _for_owner_alone(path: str, flags: int) -> int:
    return os.open(path, flags, 0o600)
