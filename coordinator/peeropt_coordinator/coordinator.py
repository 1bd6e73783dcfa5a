"""The coordinator's service: it keeps the agents' lines of one run, and its conductor going."""

import asyncio
import contextlib
import logging
import secrets
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import msgspec
from msgspec.structs import replace

from peeropt_coordinator.agent_messages import hear
from peeropt_coordinator.conductor import LINE_LOST, Conductor
from peeropt_coordinator.hello_checks import Unwelcome, address_of, check_hello, superseded
from peeropt_coordinator.journal import FORMAT, Journal
from peeropt_coordinator.relay import Relay
from peeropt_coordinator.roster import Connection
from peeropt_coordinator.status_service import serve_status
from peeropt_coordinator.status_view import view_of
from peeropt_core.atomic_files import Folder
from peeropt_core.errors import InputError
from peeropt_core.graphs.epoch_graph import Blueprint
from peeropt_core.graphs.spec import NetworkSpec
from peeropt_core.job.spec import Job, job_tables
from peeropt_core.run_records import Progress, RunRecord, View
from peeropt_core.shadowed_names import shadowed_in
from peeropt_proto.array_codec import Refused
from peeropt_proto.first_completed import first_completed
from peeropt_proto.outbox import Outbox
from peeropt_proto.transport import (
    Broken,
    Handler,
    Route,
    Stream,
    Transport,
    parse,
    read_first,
)
from peeropt_proto.v1 import coordinator_pb2 as pb

log = logging.getLogger("peeropt.coordinator")

_TICK_SECONDS = 0.25
_FAREWELL_SECONDS = 3.0


@dataclass(frozen=True)
class Submitted:
    """Which job of a standing coordinator a run is, and whose."""

    job_id: int = 0
    analyst: str = ""


class Coordinator:
    """Picks up the run that `folder` holds, if any. Make it and run it inside one event loop."""

    def __init__(
        self,
        job: Job,
        blueprint: Blueprint,
        folder: Folder,
        transport: Transport,
        observe: Callable[[Progress], None] = lambda progress: None,
        new_run: Callable[[], int] = lambda: 1 + secrets.randbits(52),
        *,
        resumed: bool = False,  # by an operator, who may yet have to start the agents
        relay: bool = False,  # for neighbours that cannot dial each other
        submitted: Submitted | None = None,
    ) -> None:
        journal = Journal.load(folder)
        if journal is None or not journal.epoch:
            journal = Journal(FORMAT, new_run(), job.digest(), blueprint)
        if (journal.job, journal.blueprint) != (job.digest(), blueprint):
            raise InputError(
                f"{folder} holds the checkpoints of another job. To go on with it, change only "
                "[stop], [recovery] and [[faults]]; or choose another folder."
            )
        self._transport, self._submitted = transport, submitted or Submitted()
        self._clock = asyncio.get_running_loop().time
        self._conductor = Conductor(job, journal, folder, self._clock, observe, resumed, relay)
        self._relay = Relay(journal) if relay else None
        self._journal, self._present = journal, self._conductor.roster.present
        self._dismissed: set[int] = set()
        self._changed = asyncio.Event()
        # Agents get their place in the graph and no paths: a job never makes them open a file.
        data = job.data.without_paths()
        shared = replace(job, data=data, network=NetworkSpec(blueprint.agents), faults=())
        self._job_json = msgspec.json.encode(job_tables(shared))
        self._shadowed = shadowed_in(shared)

    async def run(
        self, listen: str, on_listening: Callable[[str], None] = lambda address: None
    ) -> tuple[RunRecord, bytes | None]:
        """The outcome, and the model's file if there is one."""
        async with self._transport.serve(listen, self.handlers) as address:
            log.info("The coordinator listens on %s.", address)
            on_listening(address)
            record, model = await self.conduct()
        if self.bad_input:
            raise InputError(record.ending.message)
        return record, model

    @property
    def handlers(self) -> dict[Route, Handler]:
        relay = {Route.RELAY: self._relay.serve} if self._relay else {}
        status = partial(serve_status, self.view)
        return {
            Route.ATTEND: self.attend,
            Route.STANDBY: _refuse_site,
            Route.STATUS: status,
            **relay,
        }

    @property
    def begun(self) -> bool:
        return self._journal.epoch > 0

    @property
    def bad_input(self) -> bool:
        """Whether the run has ended for its job or its data."""
        return self._journal.bad_input

    @property
    def may_quote_data(self) -> bool:
        return self._conductor.may_quote_data

    async def conduct(self) -> tuple[RunRecord, bytes | None]:
        """As `run`, for a caller that serves `handlers` and looks at `bad_input` itself."""
        journal = self._journal
        while journal.ending is None:
            await self._pause()
            self._conductor.review()
        awaited = set(journal.members if journal.over else self._present)
        deadline = self._clock() + _FAREWELL_SECONDS
        while not awaited <= self._dismissed and self._clock() < deadline:
            await self._pause()
        return journal.outcome(), self._conductor.model

    def stop(self) -> None:
        """Have the agents save and stop."""
        self._conductor.stop()
        self._changed.set()

    def give_up_on(self, rank: int) -> None:
        """For a caller that knows that an agent is dead and will not be back."""
        if connection := self._present.get(rank):
            self._part(connection, LINE_LOST)
            connection.hang_up()
        self._conductor.give_up_on(rank)
        self._changed.set()

    def note(self, kind: str, text: str) -> None:
        """Put something on the run's timeline that only the caller knows, such as a fault."""
        self._conductor.note(kind, text)

    def view(self) -> View:
        return view_of(self._conductor)

    def columns(self) -> dict[str, tuple[str, ...]]:
        """The names of each member's columns."""
        records = sorted(self._journal.agents.items())
        return {record.name: record.summary.names or () for _, record in records}

    def absent(self) -> str:
        """The agents that have gone and are waited for, in words."""
        conductor = self._conductor
        gone = [rank for rank in conductor.expected if rank in conductor.roster.departures]
        return "" if self._journal.ending else conductor.roster.names(gone)

    async def _pause(self) -> None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_TICK_SECONDS):
                await self._changed.wait()
        self._changed.clear()

    async def attend(self, stream: Stream, hello: pb.Hello | None = None) -> None:
        """Serve an agent's line, of which the caller may have read the first message."""
        outbox, connection = Outbox(), None
        try:
            try:
                hello = hello or (await read_first(stream, pb.FromAgent)).hello
                connection = self._welcome(hello, stream, outbox)
                await first_completed(self._listen(connection, stream), outbox.drain(stream))
            except Unwelcome as error:
                text = f"Refused an agent at {stream.host}. {error}"
                if connection is None:
                    self._note_refusal(text)
                else:  # it may quote a label, and the timeline has its departure
                    log.warning("%s", text)
                await stream.write(error.refusal.SerializeToString())
        except (Refused, msgspec.DecodeError) as error:
            log.warning("Refused a message from %s: %s.", stream.host, error)
            if connection is not None:
                self._part(connection, "it sent a message that the coordinator refused")
        except Broken:
            pass
        finally:
            if connection is not None:
                self._part(connection, LINE_LOST)

    def _note_refusal(self, text: str) -> None:
        """Once, though the agent tries again and again."""
        if all(event.text != text for event in self._journal.events):
            self._conductor.note("refused", text, logging.WARNING)

    def _welcome(self, hello: pb.Hello, stream: Stream, outbox: Outbox) -> Connection:
        conductor, journal = self._conductor, self._journal
        check_hello(hello, stream)
        address = address_of(hello, stream)
        connection = Connection(
            hello.name, hello.token, address, outbox.put, outbox.close, hello.shard
        )
        connection.rank = rank = conductor.roster.rank_for(connection)
        if earlier := self._present.get(rank):
            earlier.send(superseded(hello.name).refusal)
            earlier.hang_up()
        record = journal.agents.get(rank)
        # At a new address it needs a new epoch, which tells its neighbours where it is.
        if record and (hello.run, connection.address) == (journal.run, record.address):
            connection.epoch = hello.epoch if rank in journal.members else 0
        conductor.roster.add(connection)
        for member in dict.fromkeys([connection, *conductor.roster.order_by_name()]):
            member.summary = None  # under `--divide`, another rank has other rows
            held = len(conductor.model_chunks) if member.epoch == journal.epoch else 0
            welcome = self._welcome_for(member.rank)
            member.send(pb.FromCoordinator(welcome=welcome, model_chunks_held=held))
        where = f"at {address}" if address else "with no open port"
        if journal.ending is not None:
            conductor.dismiss(connection)
        elif record:
            conductor.note("returned", f"{connection.name} is back, {where}.")
        elif journal.epoch:
            conductor.note("joined", f"{connection.name} has joined, {where}.")
        else:
            log.info("%s has joined, %s.", connection.name, where)
        return connection

    def _welcome_for(self, rank: int) -> pb.Welcome:
        journal = self._journal
        return pb.Welcome(
            run=journal.run,
            rank=rank,
            agents=journal.blueprint.agents,
            job_json=self._job_json,
            shadowed=self._shadowed,
            job_id=self._submitted.job_id,
            analyst=self._submitted.analyst,
        )

    def _part(self, connection: Connection, reason: str) -> None:
        if self._journal.ending is not None and self._present.get(connection.rank) is connection:
            self._dismissed.add(connection.rank)
        self._conductor.departed(connection, reason)
        self._changed.set()

    async def _listen(self, connection: Connection, stream: Stream) -> None:
        while True:
            message = parse(pb.FromAgent, await stream.read())
            if self._present.get(connection.rank) is connection and self._journal.ending is None:
                hear(self._conductor, connection, message)
                self._changed.set()
            if message.WhichOneof("kind") in ("leave", "failed"):
                return


async def _refuse_site(stream: Stream) -> None:
    with contextlib.suppress(Broken, Refused):
        await read_first(stream, pb.FromAgent)
        error = Unwelcome("This coordinator runs one job. Start the agent without --serve.")
        await stream.write(error.refusal.SerializeToString())
