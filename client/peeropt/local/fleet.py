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

    def __init__(self, setup: FleetConfig, observe: Callable[[Progress], None]) -> None:
        self.plan = setup.plan
        self.agents: dict[int, Process] = {}
        self.coordinator_folder = DiskFolder(setup.state / COORDINATOR)
        self.changed = asyncio.Event()
        # For whoever injects faults. The rank is None for the coordinator.
        self.marks: Sequence[int] = ()
        self.detours: Mapping[int, dict[int, str]] = {}
        self.on_news: Callable[[int | None, control_messages.News], None] = lambda rank, news: None

        self._setup, self._observe = setup, observe
        self._secret = secrets.token_hex()
        self._address, self._page, self._page_shown = "127.0.0.1:0", setup.page, False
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
            self._setup.fork_server.check()
        if process.exiting is not None and (error := process.exiting.error) is not None:
            bad_input = process.exiting.bad_input
            raise InputError(error) if bad_input else RunError(f"{name} failed: {error}")

    def state_of(self, rank: int) -> Path:
        return self._setup.state / f"agent-{rank}"

    def address_of(self, rank: int) -> str | None:
        agent = self.agents[rank]
        return None if agent.ended.done() else agent.address

    def note(self, kind: str, text: str) -> None:
        self._notes.append(control_messages.Note(kind, text))
        self.coordinator.say(self._notes[-1])

    async def start_agent(self, rank: int) -> None:
        order = control_messages.Attend(
            str(self.state_of(rank)),
            self._secret,
            self._setup.plugins,
            self._setup.import_path,
            self.plan.blueprint.names[rank],
            self._data[rank],
            self._address,
            tuple(self.marks),
            self.detours.get(rank, {}),
        )
        self.agents[rank] = await self._start(rank, order)

    async def start_coordinator(self) -> None:
        order = control_messages.Coordinate(
            str(self.coordinator_folder),
            self._secret,
            self._setup.plugins,
            self._setup.import_path,
            job_tables(self.plan.job),
            self.plan.blueprint,
            self._address,
            self._page,
        )
        journal = Journal.load(self.coordinator_folder) if self._notes else None
        self._free_port()
        self.coordinator = await self._start(None, order)
        # Its predecessor has taken to the grave whatever it had not saved.
        saved = {event.text for event in journal.events} if journal else set()
        for line in self._notes:
            if line.text not in saved:
                self.coordinator.say(line)
        for rank in self._gone:
            self.coordinator.say(control_messages.Abandon(rank))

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
        shard, scratch = self.plan.shards[rank], self._setup.scratch
        if isinstance(shard, Path):
            return str(shard)
        hand_over(shard, folder := scratch / f"rows-{rank}")
        fixed = self._setup.state.is_relative_to(scratch)
        return control_messages.Handover(str(folder), shard.source, fixed)

    async def _start(self, rank: int | None, order: control_messages.Order) -> Process:
        process = await Process.start(self._setup.fork_server, order, partial(self._hear, rank))
        self._processes.add(process)
        process.ended.add_done_callback(lambda _: self._on_end(rank, process))
        return process

    def _hear(self, rank: int | None, news: control_messages.News) -> None:
        if isinstance(news, control_messages.Reported):
            self._observe(news.progress)
        elif isinstance(news, control_messages.Serving) and self._page and not self._page_shown:
            click.echo(f"The live page is at {news.url}", err=True)
            wanted, self._page_shown = Address.parse(self._page), True
            self._page = str(wanted._replace(port=urlsplit(news.url).port or wanted.port))
        self.on_news(rank, news)

    def _on_end(self, rank: int | None, process: Process) -> None:
        self._processes.discard(process)
        if rank is not None and not process.killed:
            self._gone.add(rank)
            self.coordinator.say(control_messages.Abandon(rank))
        self.changed.set()
