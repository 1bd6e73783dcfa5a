"""An agent's life: it registers, works through the epochs that it is given, and ends."""

import asyncio
import contextlib
import logging
from contextlib import closing
from functools import partial

import msgspec

from peeropt_agent.config import AgentConfig, Environment
from peeropt_agent.coordinator_client import CoordinatorClient
from peeropt_agent.epoch_run import CheckpointLost, EpochRun, RunContext
from peeropt_agent.failure_report import last_message
from peeropt_agent.job_admission import admit, reranked
from peeropt_agent.listener import listening
from peeropt_agent.state_token import own_token
from peeropt_agent.worker_thread import Worker
from peeropt_core.errors import RunError
from peeropt_core.run_records import FINAL, Ending
from peeropt_proto.address import Address
from peeropt_proto.array_codec import Refused
from peeropt_proto.first_completed import first_completed
from peeropt_proto.transport import (
    GREETING_SECONDS,
    VERSION,
    Broken,
    Stream,
    read_first,
    version_mismatch,
)
from peeropt_proto.v1 import coordinator_pb2 as pb
from peeropt_proto.v1.peer_pb2 import Frame, Greeting

log = logging.getLogger("peeropt.agent")

_LINGER_SECONDS = 10.0  # at least, for a restarted coordinator to collect the result
_LEAVE_SECONDS = 7.0  # within the 10 s that Docker allows before it kills


class Agent:
    """Make it and run it inside one event loop. `job_id` is that of a submitted job."""

    def __init__(self, config: AgentConfig, env: Environment, job_id: int = 0) -> None:
        self.config, self._env, self._job_id = config, env, job_id
        self._clock = asyncio.get_running_loop().time
        self._coordinator = CoordinatorClient(
            env.transport, config.coordinator, self._hello, self._obey
        )
        self._disk: Worker = env.new_worker()
        self._token = ""
        self._address = ""
        self._context: RunContext | None = None
        self.epoch_run: EpochRun | None = None
        self._could_not_begin = False
        self._working: asyncio.Task[None] | None = None
        self._epoch_began = asyncio.Condition()
        # Once set: have the next sync point saved, tell the coordinator, and end as "stopped".
        self.leave = asyncio.Event()
        self._end: asyncio.Future[Ending] = asyncio.get_running_loop().create_future()

    async def run(self) -> Ending:
        """Listen for neighbours, and work on the coordinator's job."""
        Address.parse(self.config.coordinator)
        async with listening(self.config, self._env, self.accept_link) as address:
            return await self.work(address)

    async def work(self, address: str, token: str | None = None) -> Ending:
        """As `run`, for a caller that passes the links that reach `address` to `accept_link`."""
        self._address = address
        with closing(self._disk):
            self._token = token or await self._disk.run(partial(own_token, self._env))
            try:
                ending: Ending = await first_completed(
                    self._coordinator.maintain(), self._outcome(), self._depart(), self._give_up()
                )
            finally:
                await self._halt()
            if self._context and ending.status in FINAL:
                with contextlib.suppress(OSError):
                    await self._disk.run(self._context.checkpoints.prune)
        return ending

    def _hello(self) -> pb.Hello:
        return pb.Hello(
            version=VERSION,
            name=self.config.name,
            token=self._token,
            address=self._address,
            shard=self.config.shard,
            job_id=self._job_id,
            run=self._context.welcome.run if self._context else 0,
            epoch=self.epoch_run.epoch if self.epoch_run else 0,
        )

    async def _obey(self, message: pb.FromCoordinator) -> None:
        if self._end.done():
            return
        try:
            await self._carry_out(message)
        except Exception as error:
            self._could_not_begin = True
            self._fail(error)

    def _fail(self, error: Exception) -> None:
        if not self._end.done():
            self._end.set_exception(error)

    async def _carry_out(self, message: pb.FromCoordinator) -> None:
        kind = message.WhichOneof("kind")
        if kind == "welcome":
            await self._on_welcome(message.welcome, message.model_chunks_held)
            return
        assert self._context is not None
        if kind == "muster":
            overhead = self.epoch_run.overhead() if self.epoch_run else None
            await self._halt()
            keys = await self._disk.run(self._context.checkpoints.inventory)
            held = [pb.CheckpointId(era=key.era, iteration=key.iteration) for key in keys]
            self._coordinator.tell(
                pb.FromAgent(inventory=pb.Inventory(checkpoints=held, overhead=overhead))
            )
        elif kind == "epoch":
            self._context.stopping = False
            self.epoch_run = EpochRun(
                self.config,
                self._env,
                self._context,
                message.epoch,
                self._disk,
                self._coordinator.tell,
            )
            self._working = asyncio.create_task(self._work(self.epoch_run))
            async with self._epoch_began:
                self._epoch_began.notify_all()
        elif kind == "stop":
            self._context.stopping = True
        elif kind == "end" and not self._end.done():
            self._end.set_result(msgspec.json.decode(message.end.ending_json, type=Ending))

    async def _on_welcome(self, welcome: pb.Welcome, model_chunks_held: int) -> None:
        if self._context is None or self._context.welcome != welcome:
            was_working = self.epoch_run is not None
            await self._halt()
            kept = self._context and reranked(self.config, self._context, welcome)
            self._context = kept or await self._disk.run(
                partial(admit, self.config, self._env.folder, welcome)
            )
            rows = self._context.table.rows
            log.info(
                "%s has joined as rank %d, with %d rows.", self.config.name, welcome.rank, rows
            )
            if was_working:  # as its hello said, so it must say hello again
                self._coordinator.hang_up()
                return
        context = self._context
        ready = pb.Ready(
            summary_json=context.summary, rank=welcome.rank, wants_masks=context.wants_masks
        )
        self._coordinator.tell(pb.FromAgent(ready=ready))
        for message in self.epoch_run.recap(model_chunks_held) if self.epoch_run else ():
            self._coordinator.tell(message)

    async def _halt(self) -> None:
        working, self._working, self.epoch_run = self._working, None, None
        if working is not None:
            working.cancel()
            await asyncio.wait([working])

    async def _work(self, epoch_run: EpochRun) -> None:
        try:
            await epoch_run.work()
        except CheckpointLost:
            self.epoch_run = None
            self._coordinator.hang_up()  # coming back idle makes the coordinator muster again
        except Exception as error:
            self._fail(error)

    async def _outcome(self) -> Ending:
        try:
            return await self._end
        except Exception as error:
            # A one-job agent's operator can mend the cause and start it again, so the run waits.
            may_return = self._could_not_begin and not self.config.standing
            await self._coordinator.tell_last(last_message(error, may_return=may_return))
            raise

    async def _depart(self) -> Ending:
        await self.leave.wait()
        if self._context and self.epoch_run and not self.epoch_run.finished:
            self._context.leaving = True
            await first_completed(
                self._context.saved_to_leave.wait(), asyncio.sleep(_LEAVE_SECONDS)
            )
        await self._coordinator.tell_last(pb.FromAgent(leave=pb.Leave()))
        return Ending("stopped", f"{self.config.name} has left the run.")

    async def _give_up(self) -> Ending:
        """Without a coordinator an agent goes on while the run does, but not for ever."""
        while True:
            await asyncio.sleep(1.0)
            if (since := self._coordinator.down_since) is None:
                continue
            epoch_run = self.epoch_run
            idle = self._clock() - max(since, epoch_run.last_progress if epoch_run else since)
            if self._context and epoch_run and epoch_run.finished:
                patience = max(self._context.job.recovery.patience, _LINGER_SECONDS)
                if idle > min(patience, self.config.wait):
                    self._context = None  # its checkpoints stay: the others may not have finished
                    return msgspec.json.decode(epoch_run.finished.ending_json, type=Ending)
            elif idle > self.config.wait:
                raise RunError(
                    f"The coordinator at {self.config.coordinator} has been out of reach for "
                    f"{idle:.0f} s ({self._coordinator.reason}). "
                    "Check the address, and that it runs."
                )

    async def accept_link(self, stream: Stream) -> None:
        with contextlib.suppress(Broken):
            try:
                first = await read_first(stream, Frame)
                if reason := version_mismatch(first.greeting.version, "The dialling agent"):
                    raise Refused(reason)
                epoch_run = await self._epoch_run_for(first)
                await epoch_run.links.accept(stream, first)
            except Refused as error:
                log.warning("Refused a link from %s: %s.", stream.host, str(error).rstrip("."))
                refusal = Greeting(version=VERSION, refusal=str(error))
                await stream.write(Frame(greeting=refusal).SerializeToString())

    async def _epoch_run_for(self, first: Frame) -> EpochRun:
        """A neighbour may hear of an epoch, and dial, a moment before we do."""
        if self._context is None or first.run != self._context.welcome.run:
            raise Refused("it is not part of this run")
        try:
            async with asyncio.timeout(GREETING_SECONDS / 4), self._epoch_began:
                while self.epoch_run is None or self.epoch_run.epoch < first.epoch:
                    await self._epoch_began.wait()
                return self.epoch_run
        except TimeoutError:
            raise Broken from None
