"""One run on this machine, from starting the processes to collecting the outcome."""

import asyncio
import contextlib
import tempfile
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from pathlib import Path

from peeropt.faults.real.injector import Injector
from peeropt.local import control_messages
from peeropt.local.child_process import Process
from peeropt.local.fleet import Fleet, FleetConfig
from peeropt.local.fork_server import ForkServer, allow_open_files
from peeropt.runs.plan import Plan
from peeropt.runs.result import FaultReport
from peeropt_coordinator.journal import Journal
from peeropt_core.atomic_files import MODEL
from peeropt_core.errors import InputError, PeeroptError, RunError
from peeropt_core.models.fitted import Model, model_from_bytes
from peeropt_core.run_records import Progress, RunRecord

# Each agent is a process with a dozen threads, and the launcher holds a socket to each.
MAX_AGENTS = 500
# The proxy needs two ports for each, and two sockets for each connection: at times both ends dial.
MAX_FAULTY_LINKS, _FILES_PER_LINK = 2000, 6
_SPARE_FILES = 128
_POLL_SECONDS = 0.1
_EXIT_SECONDS = 5.0


class LocalRun:
    def __init__(
        self,
        plan: Plan,
        observe: Callable[[Progress], None],
        state: Path | None = None,
        plugins: Sequence[str] = (),
        page: str | None = None,
    ) -> None:
        _check_limits(plan)
        self._plan, self._observe, self._page = plan, observe, page
        self._plugins, self._state = tuple(plugins), state
        self._interrupted = threading.Event()
        self.agents: dict[int, Process] = {}  # by rank, the latest process of each
        self.faults: list[FaultReport] = []  # in the job's order

    def run(self, fork_server: ForkServer | None = None) -> tuple[RunRecord, Model | None]:
        """The first KeyboardInterrupt saves and stops the run; a second one abandons it.

        The event loop gets a thread of its own, since this one may be running Jupyter's.
        A fork server may serve any number of runs.
        """
        with contextlib.ExitStack() as stack:
            fork_server = fork_server or stack.enter_context(ForkServer())
            folder = tempfile.TemporaryDirectory(
                dir=fork_server.scratch, ignore_cleanup_errors=True
            )
            scratch = Path(stack.enter_context(folder))
            state = self._state or scratch / "state"
            config = FleetConfig(self._plan, fork_server, scratch, state, self._plugins, self._page)
            done: Future[tuple[RunRecord, Model | None]] = Future()
            threading.Thread(target=self._in_thread, args=(config, done), daemon=True).start()
            try:
                return done.result()
            except KeyboardInterrupt:
                self.stop()
                return done.result()

    def stop(self) -> None:
        """Have the agents save and stop. Any thread may call it."""
        self._interrupted.set()

    def _in_thread(self, config: FleetConfig, done: Future[tuple[RunRecord, Model | None]]) -> None:
        try:
            done.set_result(asyncio.run(self._run(config)))
        except BaseException as error:
            done.set_exception(error)

    async def _run(self, config: FleetConfig) -> tuple[RunRecord, Model | None]:
        fleet = Fleet(config, self._observe)
        injector = Injector(fleet)
        self.agents = fleet.agents
        try:
            await injector.open()
            await fleet.start()
            while not fleet.over:
                fleet.check_agents()
                if self._interrupted.is_set():
                    self._interrupted.clear()
                    fleet.coordinator.send(control_messages.StopRun())  # before anyone is let go
                    await injector.stand_down()
                    fleet.coordinator.send(control_messages.StopRun())  # it may have been down
                await injector.act()
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(_POLL_SECONDS):
                        await fleet.changed.wait()
                fleet.changed.clear()
            return await _collect(fleet, config.fork_server)
        finally:
            await fleet.close()
            await injector.close()
            self.faults = injector.reports


def _check_limits(plan: Plan) -> None:
    agents, edges = plan.blueprint.agents, plan.blueprint.edges
    if agents > MAX_AGENTS:
        raise InputError(f"One machine runs up to {MAX_AGENTS} agents. Use --simulate for more.")
    links = len({frozenset(way) for fault in plan.job.faults for way in fault.ways(edges)})
    if links > MAX_FAULTY_LINKS:
        raise InputError(
            f"The faults hit {links:,} links, and at most {MAX_FAULTY_LINKS:,} can be proxied. "
            "Aim them at fewer."
        )
    needed = agents + _FILES_PER_LINK * links + _SPARE_FILES
    if (allowed := allow_open_files(2 * needed)) < needed:
        raise InputError(
            f"This run needs {needed:,} open files, and the limit is {allowed:,}. "
            "Raise it with ulimit -n, or use fewer agents."
        )


async def _collect(fleet: Fleet, fork_server: ForkServer) -> tuple[RunRecord, Model | None]:
    fleet.coordinator.ended.result()
    try:
        fleet.check(fleet.coordinator, "The coordinator")
    except PeeroptError:
        await _await_agents_errors(fleet, missing=())
        raise
    folder = fleet.coordinator_folder
    if fleet.coordinator.exiting is None:
        fork_server.check()
        raise RunError("The coordinator has died. Go on from the last checkpoint with --resume.")
    journal = Journal.load(folder)
    if journal is None or journal.ending is None:
        raise RunError(f"The coordinator could not save the result in {folder}. Make room there.")
    if journal.ending.status == "failed":
        await _await_agents_errors(fleet, journal.missing)
    model = model_from_bytes(folder.read(MODEL)) if journal.has_model else None
    return journal.outcome(), model


async def _await_agents_errors(fleet: Fleet, missing: Sequence[int]) -> None:
    """An agent's own error says more than the little that it tells the coordinator."""
    if ends := [agent.ended for rank, agent in fleet.agents.items() if rank not in missing]:
        await asyncio.wait(ends, timeout=_EXIT_SECONDS)
    fleet.check_agents()
