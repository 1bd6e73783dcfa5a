"""The sites that stand by, each on a line that tells it which job to work on."""

import contextlib
import logging
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from peeropt_coordinator.hello_checks import Unwelcome, check_hello, namesake, superseded
from peeropt_core.graphs.spec import MAX_AGENTS
from peeropt_core.queue_records import SiteView
from peeropt_proto.array_codec import Refused
from peeropt_proto.first_completed import first_completed
from peeropt_proto.outbox import Outbox
from peeropt_proto.transport import Broken, Stream, read_first
from peeropt_proto.v1 import coordinator_pb2 as pb

log = logging.getLogger("peeropt.coordinator")


@dataclass(frozen=True)
class _Line:
    token: str
    host: str
    wants_masks: bool
    outbox: Outbox


class Sites:
    def __init__(self, identity: int, on_change: Callable[[], None]) -> None:
        self._identity, self._on_change = identity, on_change
        self._lines: dict[str, _Line] = {}
        self._job_id = 0
        self._members: frozenset[str] = frozenset()

    @property
    def present(self) -> list[str]:
        """By name."""
        return sorted(self._lines)

    def want_masks(self, names: Iterable[str]) -> bool:
        return any(self._lines[name].wants_masks for name in names if name in self._lines)

    def assign(self, job_id: int, members: Iterable[str]) -> None:
        """These sites work on this job, and the others on none."""
        self._job_id, self._members = job_id, frozenset(members)
        for name in self._lines:
            self._tell(name)

    def views(self, expected: Iterable[str]) -> tuple[SiteView, ...]:
        return tuple(self._view(name) for name in sorted({*expected, *self._lines}))

    async def stand_by(self, stream: Stream) -> None:
        """The handler of a site's line."""
        with contextlib.suppress(Broken, Refused):
            hello = (await read_first(stream, pb.FromAgent)).hello
            try:
                self._check(hello, stream)
            except Unwelcome as error:
                log.warning("Refused an agent at %s. %s", stream.host, error)
                await stream.write(error.refusal.SerializeToString())
            else:
                line = _Line(hello.token, stream.host, hello.wants_masks, Outbox())
                await self._keep(hello.name, line, stream)

    def _check(self, hello: pb.Hello, stream: Stream) -> None:
        check_hello(hello, stream)
        if earlier := self._lines.get(hello.name):
            if earlier.token != hello.token:
                raise namesake(hello.name)
        elif len(self._lines) >= MAX_AGENTS:
            raise Unwelcome(f"The coordinator has {MAX_AGENTS:,} sites, which is the limit.")

    async def _keep(self, name: str, line: _Line, stream: Stream) -> None:
        if earlier := self._lines.get(name):
            earlier.outbox.put(superseded(name).refusal)
            earlier.outbox.close()
        self._lines[name] = line
        log.info("%s stands by, at %s.", name, line.host)
        self._tell(name)
        self._on_change()
        try:
            await first_completed(stream.read(), line.outbox.drain(stream))  # it says no more
        finally:
            if self._lines.get(name) is line:
                del self._lines[name]
                log.warning("%s has disconnected.", name)
                self._on_change()

    def _tell(self, name: str) -> None:
        job_id = self._job_id if name in self._members else 0
        assignment = pb.Assignment(queue=self._identity, job_id=job_id)
        self._lines[name].outbox.put(pb.FromCoordinator(assignment=assignment))

    def _view(self, name: str) -> SiteView:
        if (line := self._lines.get(name)) is None:
            return SiteView(name, "away")
        return SiteView(name, "working" if name in self._members else "idle", line.host)
