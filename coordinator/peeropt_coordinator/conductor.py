"""The coordinator's decisions, with no sockets in them. `run_states` has its transitions."""

import logging
import math
from collections.abc import Callable, Mapping

import msgspec
from msgspec.structs import replace

from peeropt_coordinator.absence_deadlines import Absences
from peeropt_coordinator.epochs import NewEpoch, agreed_schema
from peeropt_coordinator.journal import Journal
from peeropt_coordinator.link_watch import LinkWatch
from peeropt_coordinator.resume_point import find_beginning
from peeropt_coordinator.roster import Connection, Roster
from peeropt_coordinator.run_states import RunState, Trigger, first_state, next_state
from peeropt_core.algorithms.selection import check_masks
from peeropt_core.atomic_files import MODEL, Folder, store
from peeropt_core.errors import InputError, PeeroptError, RunError
from peeropt_core.graphs.epoch_graph import arrange
from peeropt_core.graphs.graph import Edge
from peeropt_core.job.spec import Job
from peeropt_core.run_records import Ending, Event, Progress, is_masked
from peeropt_proto.v1 import coordinator_pb2 as pb

log = logging.getLogger("peeropt.coordinator")

LINE_LOST = "its connection was lost"

_RECONNECT_SECONDS = 5.0  # the least patience with a link, or after the coordinator's own restart
_STOP_SECONDS = 8.0
_SAVE_SECONDS = 5.0
_COMPLAIN_SECONDS = 10.0


class Conductor:
    """Time is an input, and all output goes through `Connection.send` and the folder."""

    def __init__(
        self,
        job: Job,
        journal: Journal,
        folder: Folder,
        clock: Callable[[], float],
        observe: Callable[[Progress], None],
        resumed: bool,
        relay: bool = False,
    ) -> None:
        check_masks(job, journal.blueprint.agents)
        self.job, self.journal = job, journal
        self.state = first_state(journal)
        self.roster = Roster(job, journal)
        self.may_quote_data = False  # whether the ending's message may name a label or a category
        self.links = LinkWatch(journal, self.roster, self.note, relay)
        self.model: bytes | None = None
        self.model_chunks: list[bytes] = []  # they outlast the line on which they came
        self._relay = relay
        self._folder, self._clock, self._observe = folder, clock, observe
        self._absent: Absences[int] = Absences()
        self._condemned: list[Edge] = []  # dead links, until the next epoch leaves them out
        self._newcomers: set[int] = set()  # joined in mid-run, until their first sync point
        self._stop_by = math.inf
        self._saved = self._complained = now = clock()
        self._solving_since = now - journal.seconds if journal.epoch else None
        if self.state is RunState.JOINING:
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
        gathering = self.state in (RunState.JOINING, RunState.STARTING)
        return self.job.recovery.join_patience if gathering else self.job.recovery.patience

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

    def departed(self, connection: Connection, reason: str) -> None:
        """Its line has ended. It may come back, for instance once its operator has seen why."""
        if self.roster.remove(connection, reason) and self.state is not RunState.ENDED:
            kind = "missing" if reason == LINE_LOST else "left"
            word = "is missing" if reason == LINE_LOST else "has left"
            self.note(kind, f"{connection.name} {word}: {reason}.", logging.WARNING)

    def failed(self, connection: Connection, failure: pb.Failed) -> None:
        reason = failure.reason[:2000]
        if not (failure.bad_input and connection.rank in self._newcomers):
            verb = "refuses the job" if failure.declined else "failed"
            ending = Ending("failed", f"{connection.name} {verb}: {reason}")
            self.end(ending, bad_input=failure.bad_input)
            return
        # A newcomer's data must not end a run that is under way, nor stay in its schema.
        self.note("warning", f"{connection.name} is turned away: {reason}.", logging.WARNING)
        self._newcomers.remove(connection.rank)
        self.journal.members.remove(connection.rank)
        del self.journal.agents[connection.rank]
        connection.summary = None
        for other in self.roster.present.values():
            other.epoch = 0

    def stop(self) -> None:
        if self._move(Trigger.STOP_ASKED):
            self._stop_by = self._clock() + _STOP_SECONDS
            for connection in self.roster.ready().values():
                connection.send(pb.FromCoordinator(stop=pb.Stop()))

    def review(self) -> None:
        """Act on the present state of things. Called after every event, and as time passes."""
        if self.state is RunState.ENDED:
            return
        try:
            self._review(self._clock())
        except PeeroptError as error:
            self.may_quote_data = bad_input = isinstance(error, InputError)
            self.end(Ending("failed", str(error)), bad_input=bad_input)

    def _move(self, trigger: Trigger) -> bool:
        """The only place that changes the state. Says whether it did."""
        before, self.state = self.state, next_state(self.state, trigger)
        return self.state is not before

    def _review(self, now: float) -> None:
        journal, ready = self.journal, self.roster.ready()
        missing = [rank for rank in self.expected if rank not in ready]
        self._absent.update(missing, now + self._patience)
        working = {r: c for r, c in ready.items() if c.epoch and c.epoch == journal.epoch}
        steady = bool(working) and list(working) == journal.members
        if steady and all(connection.finished for connection in working.values()):
            self._finish(working)
            return
        if self.state is RunState.STOPPING:
            if not steady or now >= self._stop_by:
                self.end(Ending("stopped"))
            return
        if now - self._saved >= _SAVE_SECONDS and journal.epoch:
            self._save()

        if self._still_awaited(missing, now):
            self._move(Trigger.AGENT_MISSING)
            self._wait_for(missing, now)
            return
        self._complained = now
        if steady:
            patience = max(self.job.recovery.patience, _RECONNECT_SECONDS)
            self._condemned = self.links.overdue(now, patience)
        if not steady or self._condemned or len(ready) > len(working):
            self._move(Trigger.EPOCH_NEEDED)
            self._muster(ready)
        else:
            self._move(Trigger.ALL_WORKING)

    def _still_awaited(self, missing: list[int], now: float) -> bool:
        # An agent that is connected and still reading its data is only slow.
        overdue = [r for r in self._absent.overdue(now) if r not in self.roster.present]
        if overdue:
            self._tolerate(overdue, survivors=len(self.expected) - len(overdue))
        return len(overdue) < len(missing)

    def _wait_for(self, missing: list[int], now: float) -> None:
        self.links.pause()
        if now - self._complained >= _COMPLAIN_SECONDS:
            self._complained = now
            log.warning("Waiting for %s.", self.roster.names(missing))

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
                connection.send(pb.FromCoordinator(muster=pb.Muster()))
        if all(connection.inventory is not None for connection in members.values()):
            self._open_epoch(members)

    def _open_epoch(self, members: dict[int, Connection]) -> None:
        journal, epoch = self.journal, self._plan_epoch(members)
        self._note_losses(members)
        self._condemned, self.model_chunks = [], []
        if self._solving_since is None:
            self._solving_since = self._clock()
        if journal.epoch:
            self._newcomers = {
                r for r in members if r in self._newcomers or r not in journal.agents
            }
        epoch.enter_in(journal)
        self.note(*epoch.headline(journal))
        if not self._save():
            raise RunError(f"The coordinator cannot write to {self._folder}.")
        for rank, connection in members.items():
            connection.epoch, connection.mustered, connection.inventory = journal.epoch, False, None
            order = epoch.order_for(rank, journal, relay=self._relay)
            connection.send(pb.FromCoordinator(epoch=order))
        self._move(Trigger.ALL_WORKING)

    def _plan_epoch(self, members: dict[int, Connection]) -> NewEpoch:
        journal = self.journal
        dead_links = sorted({*journal.dead_links, *self._condemned})
        schema = agreed_schema(self.job, journal, members)
        try:
            graph = arrange(journal.blueprint, members, dead_links)
        except RunError as error:
            causes = map(self.links.explanation, self._condemned[:1])
            raise RunError(" ".join([str(error), *causes]).strip()) from None
        beginning = find_beginning(journal, members, dead_links)
        return NewEpoch(self._job_for(members), members, graph, dead_links, schema, beginning)

    def _job_for(self, members: Mapping[int, Connection]) -> Job:
        """Once a member's policy has turned masks on, they stay on for the rest of the run."""
        asking = [rank for rank, member in members.items() if member.wants_masks]
        if asking and not (self.job.privacy.masked or is_masked(self.journal.events)):
            self.note("masked", f"Sums are masked at the wish of {self.roster.names(asking)}.")
        job = self.job.with_masks() if is_masked(self.journal.events) else self.job
        check_masks(job, len(members))
        return job

    def _note_losses(self, members: Mapping[int, Connection]) -> None:
        name = self.roster.name
        for rank in self.journal.members:
            if rank not in members:
                self.note("lost", f"Going on without {name(rank)}.", logging.WARNING)
        for a, b in self._condemned:
            text = f"Going on without the link between {name(a)} and {name(b)}."
            self.note("link-dead", text, logging.WARNING)

    def _finish(self, members: Mapping[int, Connection]) -> None:
        results = [connection.finished for connection in members.values() if connection.finished]
        self.journal.final_cost = sum((cost for _, cost in results), self.journal.earlier_cost)
        self.model = b"".join(self.model_chunks) or None
        # Only the root has seen the last figures, so its ending says the most.
        endings = [ending for ending, _ in results]
        self.end(max(endings, key=lambda ending: (ending.message is not None, ending.warnings)))

    def end(self, ending: Ending, *, bad_input: bool = False) -> None:
        if not self._move(Trigger.ENDING_KNOWN):
            return
        journal = self.journal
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
