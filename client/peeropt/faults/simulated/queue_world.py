"""The standing services and an analyst, on simulated time, wires and disks."""

import asyncio
import contextlib
from collections.abc import Awaitable, Callable, Sequence
from functools import partial
from random import Random
from typing import TypeVar

import msgspec
from msgspec.structs import replace

from peeropt.faults.simulated.disk import Disk
from peeropt.faults.simulated.network import ANALYST, COORDINATOR
from peeropt.faults.simulated.world import ADDRESS, World
from peeropt.runs.plan import Plan
from peeropt.services.analyst_client import AnalystClient, Watcher, submission_of
from peeropt_agent.standing_agent import StandingAgent
from peeropt_coordinator.standing.standing_coordinator import FinishedRun, StandingCoordinator
from peeropt_core.atomic_files import MODEL, Folder, store
from peeropt_core.data.table import Table
from peeropt_core.errors import Declined, RunError
from peeropt_core.job.spec import Job
from peeropt_core.run_records import RunRecord
from peeropt_proto.transport import Transport

T = TypeVar("T")

_RECORD = "record.json"
_WAIT_SECONDS = 900.0


class QueueFlaw(Exception):
    """A job was lost, doubled or changed."""


class QueueWorld(World):
    """The analyst queues the plan's job, one that a site refuses, and the plan's job again."""

    JOBS_RUN = 2

    def __init__(self, plan: Plan, random: Random, unlistening: Sequence[int] = ()) -> None:
        super().__init__(plan, random, unlistening)
        self.disks[ANALYST] = Disk()

    async def _process(self, node: int, transport: Transport, folder: Folder) -> None:
        if node == COORDINATOR:
            bits = self.random.getrandbits
            self.service = StandingCoordinator(folder, transport, write_record, bits)
            await self.service.run(ADDRESS)
        elif node == ANALYST:
            await self._analyse(AnalystClient(transport, ADDRESS, _WAIT_SECONDS))
        else:
            self.agents[node] = StandingAgent(*self._agent_setup(node, transport, folder))
            await self.agents[node].run()

    def _load(self, node: int, job: Job) -> Table:
        if node == 0 and job.seed != self.plan.job.seed:
            raise Declined("It takes no other seed.")
        return super()._load(node, job)

    async def _analyse(self, client: AnalystClient) -> None:
        """After a kill it starts over with the same tokens, so nothing may be queued twice."""
        planned = self.plan.job
        network = replace(planned.network, names=self.plan.blueprint.names)
        job = replace(planned, data=planned.data.without_paths(), network=network)
        jobs = (job, replace(job, seed=job.seed ^ 1), job)
        for number, each in enumerate(jobs, 1):
            await _persist(partial(client.submit, submission_of(each, f"token {number}")))
        deliveries = []
        for number in range(1, len(jobs) + 1):
            watcher = Watcher(on_progress=self._see)
            deliveries.append(await _persist(partial(client.follow, number, watcher)))
            self._begin_anew()
        first, refused, last = deliveries
        queue = await _persist(client.queue)
        if refused.job.state != "refused" or len(queue.jobs) != len(jobs):
            raise QueueFlaw(f"the queue holds {queue.jobs}")
        if _RECORD not in last.files or first.files.get(MODEL) != last.files.get(MODEL):
            raise QueueFlaw(f"one job has ended as {first.job}, and the same as {last.job}")
        record = msgspec.json.decode(last.files[_RECORD], type=RunRecord)
        self._conclude(record, last.files.get(MODEL))


async def write_record(run: FinishedRun, folder: Folder) -> None:
    """In place of a run folder, which takes a real disk."""
    if run.model is not None:
        store(folder, MODEL, run.model)
    store(folder, _RECORD, msgspec.json.encode(run.record))


async def _persist(ask: Callable[[], Awaitable[T]]) -> T:
    """As an analyst would who finds the coordinator down."""
    while True:
        with contextlib.suppress(RunError):
            return await ask()
        await asyncio.sleep(1.0)
