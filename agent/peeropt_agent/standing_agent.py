"""An agent under --serve: it keeps its port and its line, and gives each job an `Agent`."""

import asyncio
import contextlib
import dataclasses
import logging
from contextlib import closing
from functools import partial

from peeropt_agent import job_folders
from peeropt_agent.agent import Agent
from peeropt_agent.config import AgentConfig, Environment
from peeropt_agent.coordinator_client import CoordinatorClient
from peeropt_agent.epoch_run import EpochRun
from peeropt_agent.listener import listening
from peeropt_agent.state_token import own_token
from peeropt_core.errors import InputError, PeeroptError
from peeropt_proto.first_completed import first_completed
from peeropt_proto.transport import VERSION, Route, Stream
from peeropt_proto.v1 import coordinator_pb2 as pb

log = logging.getLogger("peeropt.agent")

# Longer than a coordinator takes to close a job that has ended.
_AGAIN_SECONDS = 5.0


class StandingAgent:
    """Make it and run it inside one event loop. It waits for its coordinator without a limit."""

    def __init__(self, config: AgentConfig, env: Environment) -> None:
        self.config, self._env = dataclasses.replace(config, standing=True), env
        self._coordinator = CoordinatorClient(
            env.transport, config.coordinator, self._hello, self._obey, Route.STANDBY
        )
        self._disk = env.new_worker()
        self._token = self._address = ""
        self._assignment = pb.Assignment()  # no coordinator sends queue 0
        self._reassigned = asyncio.Event()
        self._agent: Agent | None = None
        # Once set: save the job under way, which can go on at the next start, and end.
        self.leave = asyncio.Event()

    @property
    def epoch_run(self) -> EpochRun | None:
        return self._agent.epoch_run if self._agent else None

    async def run(self) -> None:
        with closing(self._disk):
            self._token = await self._disk.run(partial(own_token, self._env))
            async with listening(self.config, self._env, self._accept_link) as self._address:
                await first_completed(
                    self._coordinator.maintain(), self._follow_assignments(), self._depart()
                )

    def _hello(self) -> pb.Hello:
        name, masks = self.config.name, self.config.wants_masks
        return pb.Hello(version=VERSION, name=name, token=self._token, wants_masks=masks)

    async def _obey(self, message: pb.FromCoordinator) -> None:
        assignment = message.assignment
        if assignment == self._assignment or self.leave.is_set():
            return
        if assignment.queue != self._assignment.queue:
            log.info("%s stands by for jobs from %s.", self.config.name, self.config.coordinator)
        self._assignment = assignment
        self._reassigned.set()

    async def _follow_assignments(self) -> None:
        await self._reassigned.wait()  # until then, any job's checkpoints may still be needed
        while True:
            self._reassigned.clear()
            await first_completed(self._reassigned.wait(), self._carry_out(self._assignment))

    async def _carry_out(self, job: pb.Assignment) -> None:
        """Until it is cancelled."""
        with contextlib.suppress(OSError, InputError):  # a job will tell of a disk that fails
            await self._disk.run(partial(job_folders.clear_others, self._env.folder, job))
        while job.job_id and not self.leave.is_set():
            await self._work_on(job)
            # If the job is still ours after this, the coordinator has missed how it ended here.
            await asyncio.sleep(_AGAIN_SECONDS)
        await asyncio.Event().wait()

    async def _work_on(self, job: pb.Assignment) -> None:
        """Whatever goes wrong ends this job alone."""
        try:
            folder = self._env.folder.child(job_folders.folder_name(job))
            env = dataclasses.replace(self._env, folder=folder)
            self._agent = Agent(self.config, env, job.job_id)
            ending = await self._agent.work(self._address, self._token)
            log.info("Job %d: %s.", job.job_id, ending.status)
        except (PeeroptError, OSError) as error:
            log.warning("Job %d: %s", job.job_id, error)
        except Exception:
            log.exception("Job %d has met an error in peeropt itself.", job.job_id)
        finally:
            self._agent = None

    async def _depart(self) -> None:
        await self.leave.wait()
        if self._agent is not None:
            self._agent.leave.set()
        while self._agent is not None:
            await asyncio.sleep(0.05)

    async def _accept_link(self, stream: Stream) -> None:
        if self._agent is not None:
            await self._agent.accept_link(stream)
