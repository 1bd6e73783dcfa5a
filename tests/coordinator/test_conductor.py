"""Scenarios for the conductor alone: scripted agents, a clock set by hand, and no sockets."""

import pytest

from peeropt_coordinator.conductor import LINE_LOST, Conductor
from peeropt_coordinator.journal import FORMAT, Journal
from peeropt_coordinator.roster import Connection
from peeropt_coordinator.run_states import RunState
from peeropt_core.atomic_files import DiskFolder
from peeropt_core.data.schema_agreement import summarize
from peeropt_core.run_records import Cost, Ending
from peeropt_proto.v1 import coordinator_pb2 as pb
from tests.support.simulation import SIZES, make_shards, plan_of

ALL = (0, 1, 2)


class Scenario:
    """Three agents on a triangle. Each step ends with a review, and gives the state after it."""

    def __init__(self, folder, **sections):
        self.plan = plan_of(make_shards(sizes=SIZES[:3]), problem={"loss": "squared"}, **sections)
        self.folder, self.now, self.mail = DiskFolder(folder), 0.0, {rank: [] for rank in ALL}
        self.restart()

    def restart(self):
        job, network = self.plan.job, self.plan.blueprint
        self.journal = Journal.load(self.folder) or Journal(FORMAT, 1, job.digest(), network)
        self.conductor = Conductor(job, self.journal, self.folder, lambda: self.now, print, False)
        self.present = self.conductor.roster.present
        return self.conductor.state

    def wait(self, seconds=0.0):
        self.now += seconds
        self.conductor.review()
        return self.conductor.state

    def arrive(self, *ranks, working=False, **facts):
        job = self.plan.job
        for rank in ranks:
            name, table = list(self.plan.tables().items())[rank]
            connection = Connection(
                name, name, "127.0.0.1:1", self.mail[rank].append, None, **facts
            )
            connection.rank, connection.summary = rank, summarize(table, job.data, job.problem.task)
            if working:
                connection.epoch, connection.links_up = self.journal.epoch, set(ALL)
            self.conductor.roster.add(connection)
        return self.wait()

    def hold(self, *checkpoints):
        for connection in self.present.values():
            connection.inventory, connection.links_up = list(checkpoints), set(ALL)
        return self.wait()

    def depart(self, rank, reason=LINE_LOST):
        self.conductor.departed(self.present[rank], reason)
        return self.wait()

    def finish(self, *ranks, status="converged"):
        for rank in ranks:
            self.present[rank].finished = Ending(status), Cost()
        return self.wait()

    def told(self, rank):
        """The kinds of message that it has got since this was last asked."""
        kinds = [message.WhichOneof("kind") for message in self.mail[rank]]
        self.mail[rank].clear()
        return kinds


@pytest.fixture
def running(tmp_path):
    def begin(**sections):
        run = Scenario(tmp_path, **sections)
        assert (run.arrive(*ALL), run.hold()) == (RunState.STARTING, RunState.RUNNING)
        assert [run.told(rank) for rank in ALL] == [["muster", "epoch"]] * 3
        return run

    return begin


def test_a_run_ends_when_the_last_member_has_finished(running):
    run = running()
    assert (run.finish(0, 1), run.finish(2)) == (RunState.RUNNING, RunState.ENDED)
    assert run.told(0) == ["end"]
    assert (run.restart(), run.journal.ending.status) == (RunState.ENDED, "converged")


def test_before_the_start_the_longer_patience_holds_even_after_all_were_there(tmp_path):
    run = Scenario(tmp_path)
    assert (run.arrive(0, 1), run.wait(800), run.told(0)) == (
        RunState.JOINING,
        RunState.JOINING,
        [],
    )
    assert run.arrive(2) is RunState.STARTING
    assert run.depart(2, "its disk is full") is RunState.JOINING
    assert (run.wait(899), run.wait(2)) == (RunState.JOINING, RunState.ENDED)
    assert run.journal.ending.message.endswith("begin without agent-2 (its disk is full).")


def test_a_member_that_reconnects_at_work_disturbs_nobody(running):
    run = running()
    assert (run.depart(1), run.wait(59)) == (RunState.WAITING, RunState.WAITING)
    assert (run.arrive(1, working=True), run.told(0)) == (RunState.RUNNING, [])


def test_a_member_that_restarts_gets_all_a_new_epoch_from_their_checkpoint(running):
    run = running()
    assert (run.depart(1), run.arrive(1)) == (RunState.WAITING, RunState.RECOVERING)
    assert run.hold((1, 20)) is RunState.RUNNING
    order = run.mail[0][-1].epoch
    assert (order.number, order.era, order.iteration) == (2, 1, 20)
    assert Journal.load(run.folder).epoch == 2


def test_a_loss_during_a_recovery_goes_back_to_waiting(running):
    run = running()
    run.depart(1), run.arrive(1)
    assert (run.depart(2), run.hold()) == (RunState.WAITING, RunState.WAITING)
    assert (run.arrive(2), run.hold()) == (RunState.RECOVERING, RunState.RUNNING)


@pytest.mark.parametrize(
    ("on_loss", "after", "members"),
    [("wait", RunState.ENDED, [0, 1, 2]), ("continue", RunState.RECOVERING, [0, 2])],
)
def test_when_patience_runs_out_the_job_decides(running, on_loss, after, members):
    run = running(recovery={"on_loss": on_loss})
    assert (run.depart(1), run.wait(61)) == (RunState.WAITING, after)
    run.hold()
    assert run.journal.members == members


def test_a_link_that_stays_down_is_left_out_of_the_next_epoch(running):
    run = running()
    run.present[0].links_up.discard(1)
    assert (run.wait(), run.wait(59)) == (RunState.RUNNING, RunState.RUNNING)
    assert (run.wait(2), run.hold()) == (RunState.RECOVERING, RunState.RUNNING)
    assert run.journal.dead_links == [(0, 1)]
    assert (0, 1) not in run.journal.edges and (0, 2) in run.journal.edges


def test_a_restarted_coordinator_lets_working_members_work_on(running):
    run = running()
    assert (run.restart(), run.arrive(*ALL, working=True)) == (RunState.WAITING, RunState.RUNNING)
    assert run.told(0) == []


def test_a_stop_waits_a_while_for_the_members_and_can_be_resumed(running):
    run = running()
    run.conductor.stop(), run.conductor.stop()
    assert (run.wait(7), run.told(0)) == (RunState.STOPPING, ["stop"])
    assert (run.wait(2), run.journal.ending.status) == (RunState.ENDED, "stopped")
    assert (run.restart(), run.wait(800)) == (RunState.JOINING, RunState.JOINING)


def test_a_refusal_ends_the_run_under_the_name_of_the_site(running):
    run = running()
    run.conductor.failed(run.present[2], pb.Failed(reason="too few rows", declined=True))
    assert run.wait() is RunState.ENDED
    assert run.journal.ending.message == "agent-2 refuses the job: too few rows"


def test_one_member_turns_masks_on_for_all_and_for_good(tmp_path):
    run = Scenario(tmp_path)
    run.arrive(0, 1), run.arrive(2, wants_masks=True), run.hold()
    assert run.mail[0][-1].epoch.masked
    run.restart(), run.arrive(*ALL), run.hold()
    assert (run.mail[0][-1].epoch.number, run.mail[0][-1].epoch.masked) == (2, True)
