"""Opening an epoch: what its members agree on, what the journal keeps, and what each is told."""

from collections.abc import Mapping
from dataclasses import dataclass

import msgspec

from peeropt_coordinator.journal import AgentRecord, Journal
from peeropt_coordinator.resume_point import Beginning
from peeropt_coordinator.roster import Connection
from peeropt_core.algorithms.selection import needs_edges
from peeropt_core.data.schema_agreement import agree
from peeropt_core.data.summary import Summary
from peeropt_core.graphs.epoch_graph import EpochGraph
from peeropt_core.graphs.graph import Edge
from peeropt_core.job.spec import Job
from peeropt_proto.transport import check_words
from peeropt_proto.v1 import coordinator_pb2 as pb


def agreed_schema(job: Job, journal: Journal, connections: Mapping[int, Connection]) -> bytes:
    """The lost still count, so that a loss never changes the model's features or classes."""
    summaries: dict[str, Summary] = {}
    for _, known in sorted({**journal.agents, **connections}.items()):
        assert isinstance(known, AgentRecord | Connection) and known.summary is not None
        summaries[known.name] = known.summary
    schema = agree(summaries, job.data, job.problem.task)
    job.problem.check_classes(len(schema.classes))
    encoded = msgspec.json.encode(schema)
    check_words(encoded, "all sites")
    return encoded


@dataclass(frozen=True)
class NewEpoch:
    """It must be in the saved journal before any member gets its order."""

    job: Job
    members: Mapping[int, Connection]  # by rank
    graph: EpochGraph
    dead_links: list[Edge]
    schema: bytes
    beginning: Beginning

    def enter_in(self, journal: Journal) -> None:
        journal.recoveries += bool(journal.epoch)
        journal.epoch += 1
        journal.members, journal.edges = list(self.members), list(self.graph.edges)
        journal.dead_links = self.dead_links
        for rank, connection in self.members.items():
            assert connection.summary is not None
            journal.agents[rank] = AgentRecord(
                connection.name, connection.token, connection.address, connection.summary
            )
        beginning = self.beginning
        journal.rewind(beginning.iteration, beginning.new_era, bool(beginning.checkpoints))

    def headline(self, journal: Journal) -> tuple[str, str]:
        """The kind and the text of its event on the timeline."""
        count, iteration = len(self.members), self.beginning.iteration
        if journal.epoch == 1:
            return "started", f"{count} agents begin {self.job.algorithm.name}."
        if self.beginning.new_era:
            return "restarted", f"{count} agents start afresh from iteration {iteration}."
        if self.beginning.checkpoints:
            return "resumed", f"Resumed from the checkpoint of iteration {iteration}."
        return "replayed", "No checkpoint is held by all, so the run is replayed from 0."

    def order_for(self, rank: int, journal: Journal, *, relay: bool) -> pb.Epoch:
        members, key = self.members, self.beginning.checkpoints.get(rank)
        place = self.graph.place(rank, with_edges=needs_edges(self.job))
        return pb.Epoch(
            number=journal.epoch,
            era=journal.era,
            iteration=self.beginning.iteration,
            checkpoint=pb.CheckpointId(era=key[0], iteration=key[1]) if key else None,
            place_json=msgspec.json.encode(place),
            schema_json=self.schema,
            neighbours=[
                pb.Neighbour(rank=j, name=members[j].name, address=members[j].address)
                for j in place.neighbours
            ],
            seconds=journal.seconds,
            relay=relay,
            masked=self.job.privacy.masked,
        )
