"""Turns the messages of an agent in a run into facts for the conductor."""

import logging
import math

import msgspec

from peeropt_coordinator.conductor import Conductor
from peeropt_coordinator.epochs import agreed_schema
from peeropt_coordinator.hello_checks import Unwelcome
from peeropt_coordinator.roster import Connection
from peeropt_core.data.summary import Summary
from peeropt_core.errors import InputError
from peeropt_core.run_records import Cost, Ending, Progress
from peeropt_core.timing import Timing
from peeropt_proto.array_codec import MAX_BYTES, Refused
from peeropt_proto.reliable_link import CHUNK
from peeropt_proto.v1 import coordinator_pb2 as pb


def hear(conductor: Conductor, connection: Connection, message: pb.FromAgent) -> None:
    """Raises `Refused` for a message that breaks the protocol, and `Unwelcome` for unfit data."""
    journal, kind = conductor.journal, message.WhichOneof("kind")
    current = connection.epoch if connection.epoch == journal.epoch else None
    if kind == "ready" and message.ready.rank == connection.rank:
        _on_ready(conductor, connection, message.ready)
    elif kind == "inventory" and connection.mustered:
        connection.inventory = [(c.era, c.iteration) for c in message.inventory.checkpoints]
        _add_overhead(conductor, message.inventory.overhead)
    elif kind == "link" and message.link.epoch == current:
        conductor.links.hear(connection, message.link)
    elif kind == "report" and message.report.epoch == journal.epoch:
        # Even from a mustered agent: it may be telling what happened while we were away.
        conductor.record(msgspec.json.decode(message.report.progress_json, type=Progress))
    elif kind == "time_spent":
        spent = message.time_spent
        if not 0 <= spent.computing + spent.waiting < math.inf:
            raise Refused("its times are not numbers")
        by_epoch = journal.timing.setdefault(connection.rank, {})
        by_epoch[spent.epoch] = Timing(spent.computing, spent.waiting)
    elif kind == "model_chunk" and current:
        _on_model_chunk(conductor, message.model_chunk_index, message.model_chunk)
    elif kind == "finished" and message.finished.epoch == current:
        _on_finished(conductor, connection, message.finished)
    elif kind == "failed":
        conductor.failed(connection, message.failed)
    elif kind == "leave":
        mendable = message.leave.reason[:500]
        conductor.departed(connection, mendable or "its operator stopped it")
        goes_on = conductor.job.recovery.on_loss == "continue" and journal.epoch
        if goes_on and not mendable:
            conductor.give_up_on(connection.rank)
    elif kind == "warning":
        conductor.note("warning", f"{connection.name} {message.warning[:500]}.", logging.WARNING)


def _on_ready(conductor: Conductor, connection: Connection, ready: pb.Ready) -> None:
    connection.summary = summary = msgspec.json.decode(ready.summary_json, type=Summary)
    connection.wants_masks = ready.wants_masks
    record = conductor.journal.agents.get(connection.rank)
    if conductor.journal.epoch and (record is None or record.summary != summary):
        try:
            agreed_schema(conductor.job, conductor.journal, {connection.rank: connection})
        except InputError as error:  # a newcomer's data must not end a run that is under way
            conductor.departed(connection, "its columns or labels do not fit those of the run")
            raise Unwelcome(str(error)) from None


def _on_model_chunk(conductor: Conductor, index: int, chunk: bytes) -> None:
    chunks = conductor.model_chunks
    if len(chunk) > CHUNK or index * CHUNK > MAX_BYTES:
        raise Refused("the model is too large")
    if index > len(chunks):
        raise Refused("a chunk of the model is missing")
    chunks[index : index + 1] = [chunk]


def _on_finished(conductor: Conductor, connection: Connection, finished: pb.Finished) -> None:
    ending = msgspec.json.decode(finished.ending_json, type=Ending)
    _add_overhead(conductor, finished.overhead)
    if finished.cost_json:
        connection.finished = ending, msgspec.json.decode(finished.cost_json, type=Cost)
    else:  # its neighbours wait for a message that it could not send
        conductor.end(ending)


def _add_overhead(conductor: Conductor, traffic: pb.Traffic) -> None:
    conductor.journal.overhead_messages += traffic.messages
    conductor.journal.overhead_bytes += traffic.bytes
