"""The coordinator's decisions, with no sockets in them. All transitions are in `review`.

    joining      until every expected agent has read its data
    running      while all members work on the current epoch, or are missing within `patience`
    recovering   the members are mustered, report their checkpoints, and get a new epoch
    ended        every member has finished, or the run has failed or been stopped

A member that merely reconnects, still working on the current epoch, disturbs nobody.
"""

import logging
from collections.abc import Callable, Mapping

import msgspec
from msgspec.structs import replace

from peeropt_coordinator.absence_deadlines import Absences
from peeropt_coordinator.journal import AgentRecord, Journal
from peeropt_coordinator.resume_point import Beginning, find_beginning
from peeropt_coordinator.roster import Connection, Roster
from peeropt_core.algorithms import ALGORITHMS
from peeropt_core.atomic_files import MODEL, Folder, store
from peeropt_core.data.schema import Summary, agree
from peeropt_core.errors import InputError, PeeroptError, RunError
from peeropt_core.graphs.epoch_graph import EpochGraph, arrange
from peeropt_core.graphs.graph import Edge
from peeropt_core.job.spec import Job
from peeropt_core.run_records import Ending, Event, Progress
from peeropt_proto.transport import check_words
from peeropt_proto.v1 import coordinator_pb2 as pb

log = logging.getLogger("peeropt.coordinator")

_RECONNECT_SECONDS = 5.0  # the least patience with a link, or after the coordinator's own restart
_STOP_SECONDS = 8.0
_SAVE_SECONDS = 5.0
_COMPLAIN_SECONDS = 10.0


class Conductor:
    def __init__(
        self,
        job: Job,
        journal: Journal,
        folder: Folder,
        clock: Callable[[], float],
        observe: Callable[[Progress], None],
        resumed: bool,
    ) -> None:
        self.job, self.journal = job, journal
        self.roster = Roster(job, journal)
        self.link_trouble: dict[Edge, str] = {}
        self.model: bytes | None = None
        self._folder, self._clock, self._observe = folder, clock, observe
        self._absent: Absences[int] = Absences()
        self._down: Absences[Edge] = Absences()
        self._condemned: list[Edge] = []  # dead links, until the next epoch leaves them out
        self._newcomers: set[int] = set()  # seated in mid-run, until their first sync point
        self._stop_by: float | None = None
        self._saved = self._complained = now = clock()
        self._solving_since = now - journal.seconds if journal.epoch else None
        # After a crash the agents are still there. After a stop they must all be started again.
        self._gathering = not journal.epoch or journal.resumable
        if self._gathering:
            journal.ending = journal.final_cost = None
            journal.bad_input = journal.has_model = False
        elif journal.has_model:
            self.model = folder.read(MODEL)
        patience = job.recovery.join_patience if resumed else self._patience
        self._absent.update(self.expected, now + max(patience, _RECONNECT_SECONDS))

    @property
    def expected(self) -> list[int]:
        return self.journal.members or list(range(self.journal.blueprint.agents))

    @property
    def seconds(self) -> float:
        return 0.0 if self._solving_since is None else self._clock() - self._solving_since

    @property
    def _patience(self) -> float:
        return self.job.recovery.join_patience if self._gathering else self.job.recovery.patience

    def note(self, kind: str, text: str, level: int = logging.INFO) -> None:
        self.journal.add_event(Event(self.seconds, self.journal.iteration, kind, text))
        log.log(level, "%s", text)

    def record(self, progress: Progress) -> None:
        journal = self.journal
        self._newcomers.clear()
        if journal.history and progress.iteration <= journal.iteration:
            return  # told again after a reconnection
        if progress.seconds > self.seconds:  # the run went on while the coordinator was away
            self._solving_since = self._clock() - progress.seconds
        journal.add_progress(replace(progress, cost=journal.earlier_cost + progress.cost))
        self._observe(journal.history[-1])

    def give_up_on(self, rank: int) -> None:
        """It has left or is known to be dead, so there is no use in being patient."""
        self._absent.give_up(rank)

    def failed(self, connection: Connection, reason: str, *, bad_input: bool) -> None:
        if not (bad_input and connection.rank in self._newcomers):
            self.end(Ending("failed", f"{connection.name} failed: {reason}"), bad_input=bad_input)
            return
        # A newcomer's data must not end a run that is under way, nor stay in its schema.
        self.note("warning", f"{connection.name} is turned away: {reason}.", logging.WARNING)
        self._newcomers.remove(connection.rank)
        self.journal.members.remove(connection.rank)
        del self.journal.seats[connection.rank]
        connection.summary = None
        for other in self.roster.present.values():
            other.epoch = 0

    def stop(self) -> None:
        if self._stop_by is None:
            self._stop_by = self._clock() + _STOP_SECONDS
            for connection in self.roster.ready().values():
                connection.send(pb.FromCoordinator(stop=pb.Stop()))

    def schema(self, connections: Mapping[int, Connection]) -> bytes:
        """The lost still count, so that a loss never changes the model's features or classes."""
        summaries: dict[str, Summary] = {}
        for _, known in sorted({**self.journal.seats, **connections}.items()):
            assert isinstance(known, AgentRecord | Connection) and known.summary is not None
            summaries[known.name] = known.summary
        schema = agree(summaries, self.job.data, self.job.problem.task)
        self.job.problem.check_classes(len(schema.classes))
        encoded = msgspec.json.encode(schema)
        check_words(encoded, "all sites")
        return encoded

    def is_up(self, a: int, b: int) -> bool:
        present = self.roster.present
        return all(i in present and j in present[i].links_up for i, j in ((a, b), (b, a)))

    def review(self) -> None:
        """Act on the present state of things. Called after every event, and as time passes."""
        if self.journal.ending is not None:
            return
        try:
            self._review(self._clock())
        except PeeroptError as error:
            self.end(Ending("failed", str(error)), bad_input=isinstance(error, InputError))

    def _review(self, now: float) -> None:
        journal, ready = self.journal, self.roster.ready()
        missing = [rank for rank in self.expected if rank not in ready]
        self._absent.update(missing, now + self._patience)
        working = {r: s for r, s in ready.items() if s.epoch and s.epoch == journal.epoch}
        steady = bool(working) and list(working) == journal.members
        if steady and all(connection.finished for connection in working.values()):
            self._finish(working)
            return
        if self._stop_by is not None:
            if not steady or now >= self._stop_by:
                self.end(Ending("stopped"))
            return
        if now - self._saved >= _SAVE_SECONDS and journal.epoch:
            self._save()

        # An agent that is connected and still reading its data is only slow.
        overdue = [r for r in self._absent.overdue(now) if r not in self.roster.present]
        if overdue:
            self._tolerate(overdue, survivors=len(self.expected) - len(overdue))
        if len(overdue) < len(missing):
            self._down.update((), now)
            if now - self._complained >= _COMPLAIN_SECONDS:
                self._complained = now
                log.warning("Waiting for %s.", self.roster.names(missing))
            return
        self._complained = now

        if steady:
            down = [edge for edge in journal.edges if not self.is_up(*edge)]
            self._down.update(down, now + max(self.job.recovery.patience, _RECONNECT_SECONDS))
            self._condemned = self._down.overdue(now)
        if not steady or self._condemned or len(ready) > len(working):
            self._muster(ready)

    def _tolerate(self, overdue: list[int], survivors: int) -> None:
        names = self.roster.names(overdue)
        if not self.journal.epoch:
            raise RunError(f"The run could not begin without {names}.")
        if self.job.recovery.on_loss == "wait" or not survivors:
            raise RunError(
                f"The run has lost {names}. Go on from the last checkpoint with --resume, "
                'or set recovery.on_loss = "continue" to do without lost agents.'
                + " If they finished on their own, their state folders hold the model."
                * (not survivors)
            )

    def _muster(self, members: dict[int, Connection]) -> None:
        for connection in members.values():
            if not connection.mustered:
                connection.mustered, connection.epoch, connection.finished = True, 0, None
                connection.links_up.clear()
                connection.model.clear()
                connection.send(pb.FromCoordinator(muster=pb.Muster()))
        if all(connection.inventory is not None for connection in members.values()):
            self._open_epoch(members)

    def _open_epoch(self, members: dict[int, Connection]) -> None:
        journal = self.journal
        dead_links = sorted({*journal.dead_links, *self._condemned})
        schema = self.schema(members)
        try:
            layout = arrange(journal.blueprint, members, dead_links)
        except RunError as error:
            causes = [self.link_trouble[e] for e in self._condemned if e in self.link_trouble]
            raise RunError(
                " ".join([str(error), *(f"Last seen: {c}." for c in causes[:1])])
            ) from None
        beginning = find_beginning(journal, members, dead_links)
        self._enter(beginning, members, layout, dead_links)
        if not self._save():
            raise RunError(f"The coordinator cannot write to {self._folder}.")
        with_edges = ALGORITHMS[self.job.algorithm.name].needs_edges
        for rank, connection in members.items():
            place = layout.place(rank, with_edges=with_edges)
            key = beginning.checkpoints.get(rank)
            epoch = pb.Epoch(
                number=journal.epoch,
                era=journal.era,
                iteration=beginning.iteration,
                checkpoint=pb.CheckpointId(era=key[0], iteration=key[1]) if key else None,
                place_json=msgspec.json.encode(place),
                schema_json=schema,
                neighbours=[
                    pb.Neighbour(rank=j, name=members[j].name, address=members[j].address)
                    for j in place.neighbours
                ],
                seconds=self.seconds,
            )
            connection.epoch, connection.mustered, connection.inventory = journal.epoch, False, None
            connection.send(pb.FromCoordinator(epoch=epoch))

    def _enter(
        self,
        beginning: Beginning,
        members: dict[int, Connection],
        layout: EpochGraph,
        dead: list[Edge],
    ) -> None:
        """Write the new epoch into the journal."""
        journal, name = self.journal, self.roster.name
        for rank in journal.members:
            if rank not in members:
                self.note("lost", f"Going on without {name(rank)}.", logging.WARNING)
        for a, b in self._condemned:
            text = f"Going on without the link between {name(a)} and {name(b)}."
            self.note("link-dead", text, logging.WARNING)
        self._condemned, self._gathering = [], False
        if self._solving_since is None:
            self._solving_since = self._clock()
        if journal.epoch:
            self._newcomers = {r for r in members if r in self._newcomers or r not in journal.seats}
            journal.recoveries += 1
        journal.epoch += 1
        journal.members, journal.edges = list(members), list(layout.edges)
        journal.dead_links = dead
        for rank, connection in members.items():
            assert connection.summary is not None
            journal.seats[rank] = AgentRecord(
                connection.name, connection.token, connection.address, connection.summary
            )
        journal.rewind(beginning.iteration, beginning.new_era, bool(beginning.checkpoints))
        if journal.epoch == 1:
            self.note("started", f"{len(members)} agents begin {self.job.algorithm.name}.")
        elif beginning.new_era:
            text = f"{len(members)} agents start afresh from iteration {beginning.iteration}."
            self.note("restarted", text)
        elif beginning.checkpoints:
            self.note("resumed", f"Resumed from the checkpoint of iteration {beginning.iteration}.")
        else:
            self.note("replayed", "No checkpoint is held by all, so the run is replayed from 0.")

    def _finish(self, members: Mapping[int, Connection]) -> None:
        results = [connection.finished for connection in members.values() if connection.finished]
        self.journal.final_cost = sum((cost for _, cost in results), self.journal.earlier_cost)
        self.model = b"".join(chunk for s in members.values() for chunk in s.model) or None
        # Only the root has seen the last figures, so its ending says the most.
        self.end(max((ending for ending, _ in results), key=lambda e: e.message is not None))

    def end(self, ending: Ending, *, bad_input: bool = False) -> None:
        journal = self.journal
        if journal.ending is not None:
            return
        journal.ending, journal.bad_input = ending, bad_input
        absent = [rank for rank in self.expected if rank not in self.roster.present]
        journal.missing = [] if journal.over else absent
        self._save()
        for connection in self.roster.present.values():
            self.dismiss(connection)

    def dismiss(self, connection: Connection) -> None:
        connection.send(
            pb.FromCoordinator(end=pb.End(ending_json=msgspec.json.encode(self.journal.ending)))
        )

    def _save(self) -> bool:
        self._saved, self.journal.seconds = self._clock(), self.seconds
        try:
            if self.model is not None:
                store(self._folder, MODEL, self.model)
                self.journal.has_model = True
            self.journal.save(self._folder)
        except OSError as error:
            log.warning("Cannot save the run's state in %s: %s.", self._folder, error.strerror)
            return False
        return True
