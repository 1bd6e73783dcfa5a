"""The Dask task on each worker: an agent on its partitions, and on the first the coordinator too.

The coordinator is on a worker because workers reach each other, but often cannot reach the client.
"""

import asyncio
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import msgspec
import numpy as np
import uvloop
from distributed import Event, Worker, get_client, get_worker
from scipy import sparse

from peeropt.deploy.certificate_folder import write_private
from peeropt.plugins import load_plugins
from peeropt_agent.agent import Agent
from peeropt_agent.config import AgentConfig, Environment
from peeropt_coordinator.coordinator import Coordinator
from peeropt_core.atomic_files import DiskFolder
from peeropt_core.data.in_memory import table_from
from peeropt_core.data.table import Table
from peeropt_core.graphs.blueprint import Blueprint
from peeropt_core.job.spec import Job, parse_job
from peeropt_core.run_records import Progress, RunRecord
from peeropt_proto.address import Address
from peeropt_proto.first_completed import first_completed
from peeropt_proto.grpc_transport import GrpcTransport
from peeropt_proto.tls.credentials import read_credentials
from peeropt_proto.trust import Trust

_POLL_SECONDS = 0.5


@dataclass(frozen=True)
class Hosting:
    """What the worker that runs the coordinator needs for it."""

    job: dict[str, Any]
    blueprint: Blueprint
    certs: dict[str, bytes]


@dataclass(frozen=True)
class Assignment:
    run: str  # names the topic of the coordinator's news, and the event that calls the run off
    name: str
    certs: dict[str, bytes]
    plugins: tuple[str, ...]
    coordinator: str | Hosting


def work(assignment: Assignment, X: list[Any], y: list[Any]) -> tuple[RunRecord, bytes] | None:
    """The host gives the run's record and its model, unless the run is called off."""
    load_plugins(assignment.plugins)
    with tempfile.TemporaryDirectory(prefix="peeropt-") as folder:
        task = _Task(assignment, get_worker(), Path(folder), X, y)
        return uvloop.run(task.run(Event(assignment.run, get_client())))


@dataclass(frozen=True)
class _Task:
    assignment: Assignment
    worker: Worker
    folder: Path
    X: list[Any]
    y: list[Any]

    async def run(self, called_off: Event) -> tuple[RunRecord, bytes] | None:
        async def watch() -> None:
            while not await asyncio.to_thread(called_off.is_set):
                await asyncio.sleep(_POLL_SECONDS)

        role = self.assignment.coordinator
        duty = self._host(role) if isinstance(role, Hosting) else self._attend(role)
        ended: tuple[RunRecord, bytes] | None = await first_completed(duty, watch())
        return ended

    async def _host(self, hosting: Hosting) -> tuple[RunRecord, bytes]:
        listening: asyncio.Future[str] = asyncio.get_running_loop().create_future()

        def report(progress: Progress) -> None:
            self.worker.log_event(self.assignment.run, {"progress": msgspec.json.encode(progress)})

        async def attend() -> None:
            self.worker.log_event(self.assignment.run, {"address": await listening})
            await self._attend(await listening)

        folder, transport = self._equip("coordinator", hosting.certs)
        job = parse_job(hosting.job)
        coordinator = Coordinator(job, hosting.blueprint, folder, transport, report)
        (record, model), _ = await asyncio.gather(
            coordinator.run(self._any_port(), listening.set_result), attend()
        )
        return record, model or b""

    async def _attend(self, coordinator: str) -> None:
        folder, transport = self._equip("agent", self.assignment.certs)
        config = AgentConfig(self.assignment.name, coordinator, self._load, listen=self._any_port())
        await Agent(config, Environment(transport, folder)).run()

    def _load(self, job: Job, rank: int, agents: int) -> Table:
        X, y = _stacked(self.X), _stacked(self.y) if self.y else None
        source = f"the data on worker {self.worker.address}"
        return table_from(X, y, task=job.problem.task, source=source, spec=job.data)

    def _equip(self, role: str, certs: dict[str, bytes]) -> tuple[DiskFolder, GrpcTransport]:
        write_private(self.folder / f"{role}-certs", certs)
        trust = Trust(credentials=read_credentials(self.folder / f"{role}-certs"))
        return DiskFolder(self.folder / role), GrpcTransport(trust)

    def _any_port(self) -> str:
        """On the interface by which the workers already reach each other."""
        url = urlsplit(self.worker.address)
        return str(Address(url.hostname if url.hostname and url.port else "127.0.0.1", 0))


def _stacked(parts: list[Any]) -> Any:
    if len(parts) == 1:
        return parts[0]
    if sparse.issparse(parts[0]):
        return sparse.vstack(parts, format="csr")
    if isinstance(parts[0], np.ndarray):
        return np.concatenate(parts)
    import pandas

    return pandas.concat(parts, ignore_index=True)
