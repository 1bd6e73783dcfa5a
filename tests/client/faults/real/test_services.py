"""`peeropt coordinator` and `peeropt agent`, started, killed and stopped as an operator would."""

import shutil
import signal
from contextlib import ExitStack

import numpy as np
import pytest

from peeropt.run_folder import files as run_folder
from tests.support.processes import PATIENCE, background, free_address, wait_until, write_job
from tests.support.real_runs import (
    CONVERGING,
    ENDLESS,
    FIXED,
    SHARDS,
    assert_ridge_optimum,
    events,
    recovering,
    resumed_from,
    until,
)

pytestmark = pytest.mark.slow

# An agent that rests this long at each sync point keeps the run from ending before it is replaced.
CRAWL = ("--pace", 1.0)


class Deployment:
    def __init__(self, folder, stack):
        self.folder, self.address, self.agents = folder, free_address(), {}
        self._stack = stack

    def start_coordinator(self, *flags):
        arguments = ("job.toml", "--listen", self.address, *flags)
        self.coordinator = self._start("coordinator", "coordinator", *arguments)

    def start_agent(self, rank, *flags):
        name = f"agent-{rank}"
        arguments = ("--coordinator", self.address, "--data", f"{name}.npz", "--state-dir", name)
        self.agents[rank] = self._start(name, "agent", *arguments, *flags)

    def _start(self, name, *arguments):
        log = self.folder / f"{name}.log"
        return self._stack.enter_context(background(*arguments, log=log, cwd=self.folder))

    def wait_for_checkpoints(self):
        """Until all hold one: an agent saves its second only after all have saved the first."""
        pattern = "agent-*/*.ckpt"
        self._wait(lambda: len({p.name for p in self.folder.glob(pattern)}) > 1, "checkpoints")

    def wait_for_line(self, text):
        self._wait(lambda: text in self._log(), repr(text))

    def _wait(self, condition, what):
        wait_until(lambda: condition() or self.coordinator.poll() is not None, what)
        assert self.coordinator.poll() is None, self._log()

    def _log(self):
        return (self.folder / "coordinator.log").read_text()

    def result(self, status=0):
        assert self.coordinator.wait(PATIENCE) == status, self._log()
        return run_folder.load(self.folder / "runs" / "job")


@pytest.fixture
def deployed(tmp_path):
    with ExitStack() as stack:
        yield Deployment(tmp_path, stack)


def kill(*processes):
    for process in processes:
        process.kill()
    for process in processes:
        process.wait()


def begin(deployed, job, agents):
    write_job(deployed.folder, SHARDS[:agents], **job)
    deployed.start_coordinator()
    deployed.start_agent(0, *CRAWL)
    for rank in range(1, agents):
        deployed.start_agent(rank)
    deployed.wait_for_checkpoints()


def test_everything_killed_at_once_and_started_again_gives_the_same_bits(deployed, launcher):
    begin(deployed, FIXED, 4)
    kill(deployed.coordinator, *deployed.agents.values())
    for rank in range(4):
        deployed.start_agent(rank)
    deployed.start_coordinator()
    result = deployed.result()
    launcher.assert_same_bits(result, history=False)  # its unsaved part died with the coordinator
    assert resumed_from(result)[0] >= 20
    assert [agent.wait(PATIENCE) for agent in deployed.agents.values()] == [0] * 4


def test_an_agent_that_comes_back_without_its_state_reaches_the_same_optimum(deployed):
    begin(deployed, CONVERGING, 3)
    kill(deployed.agents[0])
    shutil.rmtree(deployed.folder / "agent-0")
    deployed.start_agent(0)
    result = deployed.result()
    assert_ridge_optimum(result, SHARDS[:3])
    assert "from iteration 0" not in events(result, "restarted")[0].text
    assert not result.lost_agents


def test_an_agent_that_stays_away_fails_the_run_and_resume_gives_the_same_bits(deployed, launcher):
    begin(deployed, recovering(FIXED, patience=0.5), 4)
    kill(deployed.agents[0])
    failed = deployed.result(status=1)
    assert failed.status == "failed" and "agent-0" in failed.message
    assert [deployed.agents[rank].wait(PATIENCE) for rank in (1, 2, 3)] == [1] * 3

    deployed.start_coordinator("--resume")
    for rank in range(4):
        deployed.start_agent(rank)
    result = deployed.result()
    launcher.assert_same_bits(result)
    assert resumed_from(result)[0] >= 20


def test_agents_leave_join_and_return_and_the_optimum_is_of_all_present(deployed):
    job = recovering(CONVERGING, on_loss="continue", patience=100_000)
    job["stop"] = {**job["stop"], "check_every": 2}  # a crawl that lasts however slow the machine
    begin(deployed, job, 3)
    X, y = SHARDS[3]
    np.savez(deployed.folder / "agent-3.npz", X=X, y=y)

    deployed.agents[1].send_signal(signal.SIGTERM)
    assert deployed.agents[1].wait(PATIENCE) == 130
    deployed.wait_for_line("Going on without agent-1")  # at once, whatever the patience
    deployed.start_agent(3)
    deployed.wait_for_line("3 agents start afresh")
    deployed.start_agent(1)
    deployed.wait_for_line("4 agents start afresh")
    kill(deployed.agents[0])
    deployed.start_agent(0)

    result = deployed.result()
    assert_ridge_optimum(result, SHARDS)
    assert (result.agents, result.lost_agents) == (4, ())
    assert [len(events(result, kind)) for kind in ("left", "lost", "joined")] == [1, 1, 1]


def test_a_newcomer_with_unusable_rows_is_turned_away_and_the_run_goes_on(deployed):
    job = recovering(CONVERGING, on_loss="continue")
    job["stop"] = {**job["stop"], "check_every": 2}
    begin(deployed, job, 2)
    X, y = SHARDS[2]
    np.savez(deployed.folder / "agent-2.npz", X=1e200 * X, y=y)
    deployed.start_agent(2)
    assert deployed.agents[2].wait(PATIENCE) == 2
    deployed.wait_for_line("agent-2 is turned away")
    kill(deployed.agents[0])
    deployed.start_agent(0)
    result = deployed.result()
    assert_ridge_optimum(result, SHARDS[:2])
    assert (result.agents, result.lost_agents) == (2, ())


def test_live_agents_take_up_the_new_stop_of_a_restarted_coordinator(deployed, launcher):
    begin(deployed, ENDLESS, 4)
    kill(deployed.coordinator, deployed.agents[0])
    deployed.start_coordinator("--set", "stop.max_iterations=400")
    deployed.start_agent(0, "--name", "moved")  # its state folder says who it is
    result = deployed.result()
    launcher.assert_same_bits(result, until(FIXED, 400), history=False)
    assert resumed_from(result) and result.names[0] == "moved"


def test_resume_after_a_power_cut_waits_for_agents_as_the_start_does(deployed):
    begin(deployed, recovering(FIXED, on_loss="continue", patience=0.1), 2)
    kill(deployed.coordinator, *deployed.agents.values())
    deployed.start_coordinator("--resume")
    deployed.start_agent(0)
    deployed.wait_for_line("Waiting for agent-1")  # after 10 s, which is beyond any other patience
    deployed.start_agent(1)
    assert deployed.result().lost_agents == ()
