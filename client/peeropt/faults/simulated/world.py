"""The real agents and coordinator, on simulated time, wires and disks."""

import asyncio
from collections.abc import Callable, Sequence
from dataclasses import replace
from random import Random
from typing import TypeVar

from peeropt.faults.simulated.clock import Host, later
from peeropt.faults.simulated.disk import Disk, MemoryFolder
from peeropt.faults.simulated.network import COORDINATOR, MemoryNetwork, MemoryTransport
from peeropt.runs.plan import Plan
from peeropt_agent.agent import Agent
from peeropt_agent.config import AgentConfig, Environment
from peeropt_agent.standing_agent import StandingAgent
from peeropt_coordinator.coordinator import Coordinator
from peeropt_core.atomic_files import Folder
from peeropt_core.data.table import Table
from peeropt_core.job.spec import Job
from peeropt_core.run_records import Progress, RunRecord
from peeropt_proto.transport import Transport

T = TypeVar("T")

ADDRESS = "coordinator:7700"
# Far beyond any schedule's outages and the patience with them.
_STALL_SECONDS = 600.0


class Hang(Exception):
    pass


class _InlineWorker:
    quick_seconds = 0.0  # or the real clock would have a say in a schedule

    def __init__(self, random: Random) -> None:
        self._random = random

    async def run(self, task: Callable[[], T]) -> T:
        result = task()
        if self._random.random() < 0.05:  # now and then, long enough for much else to happen
            await asyncio.sleep(self._random.uniform(0.0, 0.02))
        return result

    def close(self) -> None:
        return


class World:
    """Make it inside a `VirtualLoop`. All its chance comes from `random`."""

    JOBS_RUN = 1

    def __init__(self, plan: Plan, random: Random, unlistening: Sequence[int] = ()) -> None:
        """The relay is on if there are `unlistening` agents, which open no port."""
        self.plan, self.random, self._unlistening = plan, random, unlistening
        self.tables = list(plan.tables().values())
        self.wires = MemoryNetwork(random, self._count)
        self.disks = {node: Disk() for node in (COORDINATOR, *range(len(self.tables)))}
        self.hosts: dict[int, Host] = {}
        self.agents: dict[int, Agent | StandingAgent] = {}
        self.coordinator: Coordinator | None = None
        self.delivered = 0
        self.begun = False
        self.on_delivery: Callable[[], None] = lambda: None
        self._loop = asyncio.get_running_loop()
        self._end: asyncio.Future[tuple[RunRecord, bytes | None]] = self._loop.create_future()
        self._furthest = 0
        self._moved = 0.0

    async def run(self) -> tuple[RunRecord, bytes | None]:
        self._loop.set_exception_handler(
            lambda _, report: self._fail(report.get("exception") or RuntimeError(report["message"]))
        )
        nodes = list(self.disks)
        self.random.shuffle(nodes)
        for node in nodes:
            self.start(node)
        try:
            while not self._end.done():
                if self._loop.time() - self._moved > _STALL_SECONDS:
                    raise Hang(f"no headway beyond iteration {self._furthest}")
                await asyncio.wait([self._end], timeout=_STALL_SECONDS / 4)
            return self._end.result()
        finally:
            self._end.cancel()
            self.on_delivery = lambda: None

    def start(self, node: int) -> None:
        """Start the node's process, unless it is running."""
        if self._end.done() or (node in self.hosts and self.hosts[node].alive):
            return
        host = self.hosts[node] = Host(node)
        host.spawn(self._live(host))

    def kill(self, host: Host, *, power: bool = False) -> None:
        """Without power, unflushed files are lost and no peer is told."""
        if host.alive:
            host.kill()
            if power:
                self.disks[host.node].lose_power(self.random)
            else:
                self.wires.reset(lambda a, b: a is host)
            self.wires.changed()

    async def _live(self, host: Host) -> None:
        folder = MemoryFolder(self.disks[host.node], host)
        try:
            await self._process(host.node, MemoryTransport(self.wires, host), folder)
        except Exception as error:
            if host.alive and host is self.hosts[host.node]:
                self._fail(error)
        finally:
            if host.alive:
                later(0.01, self.kill, host)  # what it wrote last is still on its way

    async def _process(self, node: int, transport: Transport, folder: Folder) -> None:
        if node != COORDINATOR:
            self.agents[node] = Agent(*self._agent_setup(node, transport, folder))
            await self.agents[node].run()
            return
        host = self.hosts[node]
        self.coordinator = Coordinator(
            self.plan.job,
            self.plan.blueprint,
            folder,
            transport,
            self._see,
            lambda: 1 + self.random.getrandbits(52),
            relay=bool(self._unlistening),
        )
        record, model = await self.coordinator.run(ADDRESS)
        if host.alive and record.ending.status != "stopped":
            self._conclude(record, model)

    def _agent_setup(
        self, node: int, transport: Transport, folder: Folder
    ) -> tuple[AgentConfig, Environment]:
        name, random = self.plan.blueprint.name(node), self.random
        config = AgentConfig(name, ADDRESS, lambda job, rank, agents: self._load(node, job))
        env = Environment(
            transport,
            folder,
            lambda: _InlineWorker(random),
            lambda: str(random.random()),
            timer=self._loop.time,
        )
        return replace(config, listen=None) if node in self._unlistening else config, env

    def _load(self, node: int, job: Job) -> Table:
        return self.tables[node]

    def _conclude(self, record: RunRecord, model: bytes | None) -> None:
        if not self._end.done():
            self._end.set_result((record, model))

    def _begin_anew(self) -> None:
        """Another job counts its iterations from the start."""
        self._furthest, self._moved = 0, self._loop.time()

    def _fail(self, error: BaseException) -> None:
        if not self._end.done():
            self._end.set_exception(error)

    def _see(self, progress: Progress) -> None:
        self.begun = True
        if progress.iteration > self._furthest:
            self._furthest, self._moved = progress.iteration, self._loop.time()

    def _count(self) -> None:
        self.delivered += 1
        self.on_delivery()
