"""A process forked by the fork server: it becomes the coordinator or an agent, as it is told."""

import asyncio
import logging
import os
import signal
import socket
import sys
import traceback
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

import uvloop

# Imported here so that it is done once, before the fork.
import peeropt_core.algorithms.newton
import peeropt_core.masking.network
import peeropt_core.problems.linear.problem  # noqa: F401
from peeropt.local import control_messages
from peeropt.local.control_messages import ControlChannel, ToChild
from peeropt.local.handover import take_over
from peeropt.plugins import load_plugins
from peeropt_agent.agent import Agent
from peeropt_agent.config import AgentConfig, Environment
from peeropt_coordinator.coordinator import Coordinator
from peeropt_core.atomic_files import DiskFolder
from peeropt_core.data.missing import settle
from peeropt_core.data.read import read_table
from peeropt_core.data.table import Table
from peeropt_core.errors import InputError, PeeroptError
from peeropt_core.job.spec import Job, parse_job
from peeropt_core.run_records import Progress
from peeropt_proto.first_completed import first_completed
from peeropt_proto.grpc_transport import GrpcTransport
from peeropt_proto.trust import Trust

_WATCH_SECONDS = 0.05


def run_child(connection: socket.socket) -> None:
    uvloop.run(_run(connection))


async def _run(connection: socket.socket) -> None:
    launcher: ControlChannel[ToChild] = await ControlChannel.over(connection, ToChild)
    launcher.send(control_messages.Started(os.getpid()))
    logging.basicConfig(handlers=[_LauncherLog(launcher)], level=logging.WARNING)
    role, exiting = await launcher.receive(), control_messages.Exiting()
    try:
        if isinstance(role, control_messages.RunCoordinator | control_messages.RunAgent):
            sys.path += [entry for entry in role.import_path if entry not in sys.path]
            load_plugins(role.plugins)
            transport = GrpcTransport(Trust(secret=role.secret))
            if isinstance(role, control_messages.RunCoordinator):
                await _run_coordinator(role, transport, launcher)
            else:
                exiting = await _run_agent(role, transport, launcher)
    except PeeroptError as error:
        exiting = control_messages.Exiting(str(error), isinstance(error, InputError))
    except Exception:
        exiting = control_messages.Exiting(traceback.format_exc())
    launcher.send(exiting)
    # Stay until it has been read: a write to a closed socket makes asyncio drop all unread input.
    while await launcher.receive() is not None:
        pass
    await launcher.close()
    os._exit(0)


async def _follow(launcher: ControlChannel[ToChild], handle: Callable[[ToChild], None]) -> None:
    while (message := await launcher.receive()) is not None:
        handle(message)
    os._exit(1)  # the launcher is dead


async def _run_coordinator(
    role: control_messages.RunCoordinator,
    transport: GrpcTransport,
    launcher: ControlChannel[ToChild],
) -> None:
    def observe(progress: Progress) -> None:
        launcher.send(control_messages.Reported(progress))

    def handle(message: ToChild) -> None:
        if isinstance(message, control_messages.Abandon):
            coordinator.give_up_on(message.rank)
        elif isinstance(message, control_messages.Note):
            coordinator.note(message.kind, message.text)
        elif isinstance(message, control_messages.StopRun):
            coordinator.stop()

    folder = DiskFolder(Path(role.state))
    coordinator = Coordinator(parse_job(role.job), role.blueprint, folder, transport, observe)
    loop = asyncio.get_running_loop()
    loop.add_signal_handler(signal.SIGTERM, coordinator.stop)
    with ExitStack() as stack:
        if role.page is not None:
            from peeropt.web.loop_snapshot import loop_snapshot
            from peeropt.web.server import serve_page

            url = stack.enter_context(serve_page(role.page, loop_snapshot(coordinator.view)))
            launcher.send(control_messages.Serving(url))
        running = coordinator.run(
            role.listen, lambda at: launcher.send(control_messages.Listening(at))
        )
        await first_completed(running, _follow(launcher, handle))


async def _run_agent(
    role: control_messages.RunAgent, transport: GrpcTransport, launcher: ControlChannel[ToChild]
) -> control_messages.Exiting:
    released, changed = -1, asyncio.Event()
    watching: asyncio.Task[None] | None = None

    async def hold(iteration: int) -> None:
        launcher.send(control_messages.Reached(iteration))
        while released < iteration:
            changed.clear()
            await changed.wait()

    def handle(message: ToChild) -> None:
        nonlocal released, watching
        if isinstance(message, control_messages.Release):
            released = max(released, message.iteration)
            changed.set()
        elif isinstance(message, control_messages.Watch):
            if watching is not None:
                watching.cancel()
            watching = asyncio.create_task(_watch(agent, message.seconds, launcher))

    env = Environment(
        transport,
        DiskFolder(Path(role.state)),
        on_listening=lambda address: launcher.send(control_messages.Listening(address)),
        marks=role.marks,
        hold=hold,
        detours=role.detours,
    )
    agent = Agent(_config(role), env)
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, agent.leave.set)
    await first_completed(agent.run(), _follow(launcher, handle))
    return control_messages.Exiting(dismissed=not agent.leave.is_set())


def _config(role: control_messages.RunAgent) -> AgentConfig:
    data = role.data

    def load(job: Job, rank: int, agents: int) -> Table:
        if isinstance(data, str):
            return read_table(Path(data), job.data, job.problem.task)
        return settle(take_over(Path(data.folder), job.problem.task, data.source), job.data)

    fixed = not isinstance(data, str) and data.fixed
    return AgentConfig(role.name, role.coordinator, load, data_is_fixed=fixed)


async def _watch(agent: Agent, seconds: float, launcher: ControlChannel[ToChild]) -> None:
    clock = asyncio.get_running_loop().time
    began = clock()
    while (epoch_run := agent.epoch_run) and not epoch_run.finished:
        if clock() - max(began, epoch_run.last_progress) > seconds:
            break
        await asyncio.sleep(_WATCH_SECONDS)
    launcher.send(control_messages.Idle(finished=bool(epoch_run and epoch_run.finished)))


class _LauncherLog(logging.Handler):
    """The launcher prints for all, so that lines do not run into its progress display."""

    def __init__(self, launcher: ControlChannel[ToChild]) -> None:
        super().__init__()
        self._launcher = launcher
        self._loop = asyncio.get_running_loop()

    def emit(self, record: logging.LogRecord) -> None:
        message = control_messages.Logged(record.levelno, record.getMessage())
        self._loop.call_soon_threadsafe(self._launcher.send, message)
