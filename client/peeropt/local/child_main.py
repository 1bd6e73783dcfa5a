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
from peeropt.local.control_messages import ControlChannel, Order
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


def live(connection: socket.socket) -> None:
    uvloop.run(_live(connection))


async def _live(connection: socket.socket) -> None:
    launcher: ControlChannel[Order] = await ControlChannel.over(connection, Order)
    launcher.say(control_messages.Born(os.getpid()))
    logging.basicConfig(handlers=[_Relay(launcher)], level=logging.WARNING)
    order, exiting = await launcher.hear(), control_messages.Exiting()
    try:
        if isinstance(order, control_messages.Coordinate | control_messages.Attend):
            sys.path += [entry for entry in order.import_path if entry not in sys.path]
            load_plugins(order.plugins)
            transport = GrpcTransport(Trust(secret=order.secret))
            if isinstance(order, control_messages.Coordinate):
                await _coordinate(order, transport, launcher)
            else:
                exiting = await _attend(order, transport, launcher)
    except PeeroptError as error:
        exiting = control_messages.Exiting(str(error), isinstance(error, InputError))
    except Exception:
        exiting = control_messages.Exiting(traceback.format_exc())
    launcher.say(exiting)
    await launcher.close()
    os._exit(0)


async def _follow(launcher: ControlChannel[Order], obey: Callable[[Order], None]) -> None:
    while (order := await launcher.hear()) is not None:
        obey(order)
    os._exit(1)  # the launcher is dead


async def _coordinate(
    order: control_messages.Coordinate, transport: GrpcTransport, launcher: ControlChannel[Order]
) -> None:
    def observe(progress: Progress) -> None:
        launcher.say(control_messages.Reported(progress))

    def obey(line: Order) -> None:
        if isinstance(line, control_messages.Abandon):
            coordinator.give_up_on(line.rank)
        elif isinstance(line, control_messages.Note):
            coordinator.note(line.kind, line.text)
        elif isinstance(line, control_messages.StopRun):
            coordinator.stop()

    folder = DiskFolder(Path(order.state))
    coordinator = Coordinator(parse_job(order.job), order.blueprint, folder, transport, observe)
    loop = asyncio.get_running_loop()
    loop.add_signal_handler(signal.SIGTERM, coordinator.stop)
    with ExitStack() as stack:
        if order.page is not None:
            from peeropt.web.loop_snapshot import loop_snapshot
            from peeropt.web.server import serve_page

            url = stack.enter_context(serve_page(order.page, loop_snapshot(coordinator.view)))
            launcher.say(control_messages.Serving(url))
        running = coordinator.run(
            order.listen, lambda at: launcher.say(control_messages.Listening(at))
        )
        await first_completed(running, _follow(launcher, obey))


async def _attend(
    order: control_messages.Attend, transport: GrpcTransport, launcher: ControlChannel[Order]
) -> control_messages.Exiting:
    released, changed = -1, asyncio.Event()
    watching: asyncio.Task[None] | None = None

    async def hold(iteration: int) -> None:
        launcher.say(control_messages.Reached(iteration))
        while released < iteration:
            changed.clear()
            await changed.wait()

    def obey(line: Order) -> None:
        nonlocal released, watching
        if isinstance(line, control_messages.Release):
            released = max(released, line.iteration)
            changed.set()
        elif isinstance(line, control_messages.Watch):
            if watching is not None:
                watching.cancel()
            watching = asyncio.create_task(_watch(agent, line.seconds, launcher))

    env = Environment(
        transport,
        DiskFolder(Path(order.state)),
        on_listening=lambda address: launcher.say(control_messages.Listening(address)),
        marks=order.marks,
        hold=hold,
        detours=order.detours,
    )
    agent = Agent(_config(order), env)
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, agent.leave.set)
    await first_completed(agent.run(), _follow(launcher, obey))
    return control_messages.Exiting(dismissed=not agent.leave.is_set())


def _config(order: control_messages.Attend) -> AgentConfig:
    data = order.data

    def load(job: Job, rank: int, agents: int) -> Table:
        if isinstance(data, str):
            return read_table(Path(data), job.data, job.problem.task)
        return settle(take_over(Path(data.folder), job.problem.task, data.source), job.data)

    fixed = not isinstance(data, str) and data.fixed
    return AgentConfig(order.name, order.coordinator, load, data_is_fixed=fixed)


async def _watch(agent: Agent, seconds: float, launcher: ControlChannel[Order]) -> None:
    clock = asyncio.get_running_loop().time
    began = clock()
    while (epoch_run := agent.epoch_run) and not epoch_run.finished:
        if clock() - max(began, epoch_run.last_progress) > seconds:
            break
        await asyncio.sleep(_WATCH_SECONDS)
    launcher.say(control_messages.Idle(finished=bool(epoch_run and epoch_run.finished)))


class _Relay(logging.Handler):
    """The launcher prints for all, so that lines do not run into its progress display."""

    def __init__(self, launcher: ControlChannel[Order]) -> None:
        super().__init__()
        self._launcher = launcher
        self._loop = asyncio.get_running_loop()

    def emit(self, record: logging.LogRecord) -> None:
        line = control_messages.Logged(record.levelno, record.getMessage())
        self._loop.call_soon_threadsafe(self._launcher.say, line)
