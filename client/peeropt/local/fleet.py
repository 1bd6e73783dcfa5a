"""The processes of one local run: starting them, killing them, and starting them again."""

import asyncio
import contextlib
import secrets
import socket
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from urllib.parse import urlsplit

import click

from peeropt.local import control_messages
from peeropt.local.child_process import Process
from peeropt.local.fork_server import ForkServer
from peeropt.local.handover import hand_over
from peeropt.run_folder.files import COORDINATOR
from peeropt.runs.plan import Plan
from peeropt_coordinator.journal import Journal
from peeropt_core.atomic_files import DiskFolder
from peeropt_core.errors import InputError, RunError
from peeropt_core.job.spec import job_tables
from peeropt_core.run_records import Progress
from peeropt_proto.address import Address

_RESERVE_TRIES, _RESERVE_SECONDS = 200, 0.01


@dataclass(frozen=True)
class FleetConfig:
    plan: Plan
    fork_server: ForkServer
    scratch: Path
    state: Path
    plugins: tuple[str, ...]
    page: str | None

    @property
    def import_path(self) -> tuple[str, ...]:
        return tuple(map(str, sys.path)) if self.plugins else ()


class Fleet:
    """Make it and use it inside one event loop."""

    coordinator: Process

    def __init__(self, config: FleetConfig, observe: Callable[[Progress], None]) -> None:
        self.plan = config.plan
        self.agents: dict[int, Process] = {}
        self.coordinator_folder = DiskFolder(config.state / COORDINATOR)
        self.changed = asyncio.Event()
        # For whoever injects faults. The rank is None for the coordinator.
        self.marks: Sequence[int] = ()
        self.detours: Mapping[int, dict[int, str]] = {}
        self.on_message: Callable[[int | None, control_messages.FromChild], None] = lambda *_: None

        self._config, self._observe = config, observe
        self._secret = secrets.token_hex()
        self._address, self._page, self._page_shown = "127.0.0.1:0", config.page, False
        self._data: list[str | control_messages.Handover] = []
        self._notes: list[control_messages.Note] = []
        self._gone: set[int] = set()  # ended, and not by the launcher's hand
        self._processes: set[Process] = set()
        self._reserved: socket.socket | None = None

    @property
    def over(self) -> bool:
        return self.coordinator.ended.done() and not self.coordinator.killed

    async def start(self) -> None:
        await self.start_coordinator()
        self._data = [self._data_for(rank) for rank in range(self.plan.blueprint.agents)]
        await self.coordinator.listening.wait()
        if self.coordinator.address is not None:
            self._address = self.coordinator.address
            for rank in range(self.plan.blueprint.agents):
                await self.start_agent(rank)

    async def close(self) -> None:
        await asyncio.gather(*(process.kill() for process in self._processes))
        self._free_port()

    def check_agents(self) -> None:
        """Raise the error of an agent that has failed, or has never come to life."""
        for rank in sorted(self._gone):
            self.check(self.agents[rank], self.plan.blueprint.names[rank])

    def check(self, process: Process, name: str) -> None:
        if process.pid is None:
            self._config.fork_server.check()
        if process.exiting is not None and (error := process.exiting.error) is not None:
            bad_input = process.exiting.bad_input
            raise InputError(error) if bad_input else RunError(f"{name} failed: {error}")

    def state_of(self, rank: int) -> Path:
        return self._config.state / f"agent-{rank}"

    def address_of(self, rank: int) -> str | None:
        agent = self.agents[rank]
        return None if agent.ended.done() else agent.address

    def note(self, kind: str, text: str) -> None:
        self._notes.append(control_messages.Note(kind, text))
        self.coordinator.send(self._notes[-1])

    async def start_agent(self, rank: int) -> None:
        role = control_messages.RunAgent(
            str(self.state_of(rank)),
            self._secret,
            self._config.plugins,
            self._config.import_path,
            self.plan.blueprint.names[rank],
            self._data[rank],
            self._address,
            tuple(self.marks),
            self.detours.get(rank, {}),
        )
        self.agents[rank] = await self._start(rank, role)

    async def start_coordinator(self) -> None:
        role = control_messages.RunCoordinator(
            str(self.coordinator_folder),
            self._secret,
            self._config.plugins,
            self._config.import_path,
            job_tables(self.plan.job),
            self.plan.blueprint,
            self._address,
            self._page,
        )
        journal = Journal.load(self.coordinator_folder) if self._notes else None
        self._free_port()
        self.coordinator = await self._start(None, role)
        # The notes that the killed coordinator had not saved are sent again.
        saved = {event.text for event in journal.events} if journal else set()
        for note in self._notes:
            if note.text not in saved:
                self.coordinator.send(note)
        for rank in self._gone:
            self.coordinator.send(control_messages.Abandon(rank))

    async def kill_coordinator(self) -> None:
        """Its port stays bound, or the system might hand it to somebody else meanwhile."""
        await self.coordinator.kill()
        self._reserved = socket.socket()
        self._reserved.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        for _ in range(_RESERVE_TRIES):  # a dying process closes its sockets one by one
            with contextlib.suppress(OSError):
                self._reserved.bind(Address.parse(self._address))
                return
            await asyncio.sleep(_RESERVE_SECONDS)

    def _free_port(self) -> None:
        if self._reserved is not None:
            self._reserved.close()

    def _data_for(self, rank: int) -> str | control_messages.Handover:
        shard, scratch = self.plan.shards[rank], self._config.scratch
        if isinstance(shard, Path):
            return str(shard)
        hand_over(shard, folder := scratch / f"rows-{rank}")
        fixed = self._config.state.is_relative_to(scratch)
        return control_messages.Handover(str(folder), shard.source, fixed)

    async def _start(self, rank: int | None, role: control_messages.ToChild) -> Process:
        process = await Process.start(
            self._config.fork_server, role, partial(self._on_message, rank)
        )
        self._processes.add(process)
        process.ended.add_done_callback(lambda _: self._on_end(rank, process))
        return process

    def _on_message(self, rank: int | None, message: control_messages.FromChild) -> None:
        if isinstance(message, control_messages.Reported):
            self._observe(message.progress)
        elif isinstance(message, control_messages.Serving) and self._page and not self._page_shown:
            click.echo(f"The live page is at {message.url}", err=True)
            wanted, self._page_shown = Address.parse(self._page), True
            self._page = str(wanted._replace(port=urlsplit(message.url).port or wanted.port))
        self.on_message(rank, message)

    def _on_end(self, rank: int | None, process: Process) -> None:
        self._processes.discard(process)
        if rank is not None and not process.killed:
            self._gone.add(rank)
            self.coordinator.send(control_messages.Abandon(rank))
        self.changed.set()
