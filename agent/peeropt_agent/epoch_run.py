"""An agent's work during one epoch, and what it has to tell the coordinator about it."""

import asyncio
import hashlib
import logging
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import msgspec

from peeropt_agent.checkpoint_policy import CheckpointPolicy
from peeropt_agent.checkpoints import Checkpoints, Key
from peeropt_agent.config import AgentConfig, Environment
from peeropt_agent.dialler import Reach
from peeropt_agent.driver import drive
from peeropt_agent.model_copy import keep_model
from peeropt_agent.peer_links import PeerLinks
from peeropt_agent.policy import audit
from peeropt_agent.worker_thread import Worker
from peeropt_core.data.schema import Schema
from peeropt_core.data.table import Table
from peeropt_core.errors import Diverged
from peeropt_core.graphs.place import Place
from peeropt_core.job.spec import Job
from peeropt_core.masking import network_for
from peeropt_core.masking.party import Party
from peeropt_core.models.fitted import Model
from peeropt_core.network import Request
from peeropt_core.problems.base import Site
from peeropt_core.run_records import Ending
from peeropt_core.solver.loop import Milestone, Origin, Poll, Synced, divergence
from peeropt_core.solver.report_job import ReportOutput, report_on
from peeropt_core.solver.solve import solve
from peeropt_core.solver.sync_point import Wishes
from peeropt_core.timing import Stopwatch
from peeropt_proto.first_completed import first_completed
from peeropt_proto.reliable_link import CHUNK
from peeropt_proto.v1 import coordinator_pb2 as pb

log = logging.getLogger("peeropt.agent")

_REPORTS_KEPT = 2000  # for a coordinator that was away
_TIMING_SECONDS = 1.0  # between reports of the time spent


@dataclass
class RunContext:
    """The agent's part in a run: what lasts from one epoch to the next."""

    welcome: pb.Welcome  # a restarted coordinator may send another, with a new [stop]
    job: Job
    table: Table
    summary: bytes
    checkpoints: Checkpoints
    wants_masks: bool = False  # by the site's policy
    stopping: bool = False  # the whole run
    leaving: bool = False  # this agent alone
    saved_to_leave: asyncio.Event = field(default_factory=asyncio.Event)


class CheckpointLost(Exception):
    """The checkpoint that the epoch begins from has gone bad since the inventory."""


class EpochRun:
    def __init__(
        self,
        config: AgentConfig,
        env: Environment,
        context: RunContext,
        order: pb.Epoch,
        disk: Worker,
        tell: Callable[[pb.FromAgent], None],
    ) -> None:
        self._config, self._env, self._context, self._order = config, env, context, order
        self._disk, self._tell = disk, tell
        self._clock = asyncio.get_running_loop().time
        self._began = self._clock()
        for neighbour in order.neighbours:
            neighbour.address = env.detours.get(neighbour.rank, neighbour.address)
        self.epoch = order.number
        self._job = context.job.with_masks() if order.masked else context.job
        place = msgspec.json.decode(order.place_json, type=Place)
        self.net = network_for(self._job, place, Party(config.name, self._occasion(), env.signer))
        self.links = PeerLinks(
            Reach(env.transport, bool(config.listen), config.coordinator if order.relay else None),
            context.welcome.run,
            self.epoch,
            context.welcome.rank,
            order.neighbours,
            lambda state: tell(pb.FromAgent(link=state)),
        )
        period = context.job.recovery.checkpoint_seconds
        self._saving = CheckpointPolicy(context.checkpoints, disk, order.era, period, self._warn)
        self._reports: deque[bytes] = deque(maxlen=_REPORTS_KEPT)  # a message is far larger
        self._stopwatch, self._timing_due = Stopwatch(env.timer), self._began
        self._time_spent = pb.TimeSpent(epoch=self.epoch)
        self._model = b""
        self.finished: pb.Finished | None = None
        self.iteration = order.iteration
        self.last_progress = self._began

    async def work(self) -> None:
        """Runs until cancelled: after finishing, neighbours may still need frames sent again."""
        await first_completed(self.links.maintain(), self._solve())

    def recap(self, model_chunks_held: int) -> Iterator[pb.FromAgent]:
        """Everything told so far, for a new line to the coordinator."""
        yield from (pb.FromAgent(link=state) for state in self.links.states())
        yield from map(self._report, self._reports)
        yield pb.FromAgent(time_spent=self._time_spent)
        yield from self._results(model_chunks_held)

    def overhead(self) -> pb.Traffic:
        frames, size = self.links.take_overhead()
        return pb.Traffic(messages=frames, bytes=size)

    def _occasion(self) -> bytes:
        """A signed key is good only among agents that were told the same job and columns."""
        schema = hashlib.sha256(self._order.schema_json).hexdigest()
        return f"{self._context.welcome.run} {self.epoch} {self._job.digest()} {schema}".encode()

    def _report(self, progress: bytes) -> pb.FromAgent:
        return pb.FromAgent(report=pb.Report(epoch=self.epoch, progress_json=progress))

    def _results(self, model_chunks_held: int = 0) -> Iterator[pb.FromAgent]:
        if self.finished is not None:
            for first in range(model_chunks_held * CHUNK, len(self._model), CHUNK):
                chunk = self._model[first : first + CHUNK]
                yield pb.FromAgent(model_chunk=chunk, model_chunk_index=first // CHUNK)
            yield pb.FromAgent(finished=self.finished)

    def _tell_timing(self) -> None:
        self._timing_due, spent = self._clock() + _TIMING_SECONDS, self._stopwatch.read()
        self._time_spent.computing, self._time_spent.waiting = spent.computing, spent.waiting
        self._tell(pb.FromAgent(time_spent=self._time_spent))

    def _warn(self, text: str) -> None:
        log.warning("%s %s.", self._config.name, text)
        self._tell(pb.FromAgent(warning=text))

    async def _origin(self) -> Origin:
        order = self._order
        if not order.HasField("checkpoint"):
            return Origin(order.iteration)
        key = Key(order.checkpoint.era, order.checkpoint.iteration)
        snapshot = await self._disk.run(partial(self._context.checkpoints.load, key))
        if snapshot is None:
            raise CheckpointLost
        return Origin(order.iteration, snapshot, exact=key.era == order.era)

    async def _solve(self) -> None:
        schema = msgspec.json.decode(self._order.schema_json, type=Schema)
        site = Site(self._job, schema, self._config.name, self._context.table)
        gate, welcome = self._config.gate, self._context.welcome
        if gate:
            await self._disk.run(partial(gate.begin, welcome, site, self._beginning()))
        try:
            await self._run_solver(site)
        finally:
            if gate:
                gate.note(welcome, self._end())
        await asyncio.Event().wait()

    def _beginning(self) -> audit.Began:
        place, names = self.net.place, {n.rank: n.name for n in self._order.neighbours}
        return audit.Began(
            self.epoch,
            place.agents,
            masked=self.net.masked,
            signed=self.net.masked and self._env.signer is not None,
            parent=None if place.parent is None else names[place.parent],
            children=tuple(names[rank] for rank in place.children),
            neighbours=tuple(names.values()),
        )

    def _end(self) -> audit.Ended:
        ending = self.finished and msgspec.json.decode(self.finished.ending_json, type=Ending)
        status = ending.status if ending else "interrupted"
        sent = sum(self.net.messages), sum(self.net.bytes)
        return audit.Ended(self.epoch, status, *sent, sent_model=bool(self._model))

    async def _run_solver(self, site: Site) -> None:
        context = self._context
        if site.job.problem.kind.fits_model:
            solver = solve(site, self.net, await self._origin(), self._env.marks)
        else:
            solver = report_on(site, self.net)
        finished = pb.Finished(epoch=self.epoch)
        try:
            with closing(self._env.new_worker()) as worker:
                output = await drive(
                    solver, self.net, self.links, worker, self._stopwatch, self._attend
                )
        except Diverged:
            finished.ending_json = msgspec.json.encode(divergence(context.job))
        else:
            finished.ending_json = msgspec.json.encode(output.ending)
            finished.cost_json = msgspec.json.encode(output.cost)
            if output.model is not None:
                stopped = output.ending.status == "stopped"
                await self._keep_model(replace(output.model, stopped=stopped))
            elif isinstance(output, ReportOutput) and self.net.place.parent is None:
                self._model = output.report
        self._tell_timing()
        finished.overhead.CopyFrom(self.overhead())
        self.finished, self.last_progress = finished, self._clock()
        for message in self._results():
            self._tell(message)
        if context.leaving:
            context.saved_to_leave.set()

    async def _keep_model(self, model: Model) -> None:
        data = await self._disk.run(model.to_bytes)
        if self.net.place.parent is None:
            self._model = data
        try:
            await self._disk.run(partial(keep_model, self._env.folder, data, stopped=model.stopped))
        except OSError as error:
            self._warn(f"cannot write its copy of the model ({error.strerror})")

    async def _attend(self, request: Request[Any]) -> Wishes | None:
        context = self._context
        if isinstance(request, Poll):
            self.iteration = request.iteration
            due = self.net.place.parent is None and self._saving.due(request.iteration)
            return Wishes(context.stopping, due or context.leaving, self._saving.failed)
        if isinstance(request, Milestone):
            await self._env.hold(request.iteration)
            return None
        assert isinstance(request, Synced), f"An algorithm awaited {request!r}."
        self.last_progress = self._clock()
        seconds = self._order.seconds + self.last_progress - self._began
        if progress := request.verdict.progress:
            stamped = msgspec.json.encode(msgspec.structs.replace(progress, seconds=seconds))
            self._reports.append(stamped)
            self._tell(self._report(stamped))
        if self.last_progress >= self._timing_due:
            self._tell_timing()
        await self._saving.after_sync(request)
        if context.leaving and request.snapshot:
            context.saved_to_leave.set()
        if self._config.pace and seconds < self._config.pace_for:
            await asyncio.sleep(self._config.pace)
        return None
