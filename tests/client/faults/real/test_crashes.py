"""Real processes are killed and come back: the run must give the same bits."""

import os
import signal
import threading
from textwrap import dedent

import pytest

from peeropt.faults.real.fired_faults import FIRED_FAULTS
from peeropt.plugins import load_plugins
from peeropt_core.algorithms import ALGORITHMS
from peeropt_core.errors import InputError, RunError
from tests.support.processes import wait_until
from tests.support.real_runs import (
    ENDLESS,
    FIXED,
    RIDGE,
    SHARDS,
    events,
    recovering,
    resumed_from,
    until,
)

BALL = {"loss": "squared", "constraint": "l1-ball", "radius": 2.0}
PROBLEMS = {"defw": BALL, "dstofw": BALL, "p2d2": RIDGE, "walkman": RIDGE}


def kill(agent, at, seconds=0.0):
    return {"kind": "kill", "agent": agent, "at": at, "seconds": seconds}


def checkpoints(folder):
    return {path.name: path.read_bytes() for path in sorted(folder.glob("*.ckpt"))}


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_killed_agent_goes_on_from_its_checkpoint_to_the_same_bits(launcher, name):
    job = {**FIXED, "problem": PROBLEMS[name], "algorithm": {"name": name}}
    result = launcher.run(kill(1, at=70, seconds=0.2), job=job)
    launcher.assert_same_bits(result, job)
    assert resumed_from(result) == [60]
    assert result.recoveries == 1
    (report,) = result.faults
    assert (report.kind, report.target, report.at) == ("kill", "agent-1", 70)
    assert report.healed_seconds >= report.seconds + 0.2
    assert report.recovery_seconds > 0


def test_all_agents_killed_at_once_give_the_same_bits(launcher):
    result = launcher.run(*(kill(agent, at=50) for agent in range(4)))
    launcher.assert_same_bits(result)
    assert resumed_from(result) == [40]


def test_a_kill_before_any_checkpoint_replays_the_run(launcher):
    result = launcher.run(kill(0, at=0), kill(2, at=1))
    launcher.assert_same_bits(result)
    assert len(events(result, "replayed")) == 2


def test_a_damaged_checkpoint_is_detected_and_an_older_one_used(launcher, caplog):
    result = launcher.run({"kind": "corrupt-checkpoint", "agent": 2, "at": 70})
    launcher.assert_same_bits(result)
    assert resumed_from(result) == [40]
    assert "agent-2/checkpoint-0001-000000000060.ckpt is damaged" in caplog.text


def test_a_restarted_coordinator_picks_the_run_up_without_disturbing_it(launcher):
    result = launcher.run(
        {"kind": "kill-coordinator", "at": 30, "seconds": 0.1},
        {"kind": "pause", "agent": 1, "at": 50, "seconds": 1.0},
    )
    launcher.assert_same_bits(result)
    assert result.recoveries == 0
    assert len(events(result, "fault")) == len(events(result, "healed")) == 2


def test_without_a_coordinator_the_agents_go_on_and_each_writes_the_model(launcher, tmp_path):
    written = []

    def observe(progress):  # only a coordinator reports, so past the fault this is its successor
        if progress.iteration > 30 and not written:
            written.append([path.read_bytes() for path in tmp_path.glob("agent-*/model.npz")])

    result = launcher.run({"kind": "kill-coordinator", "at": 30}, state=tmp_path, observe=observe)
    launcher.assert_same_bits(result)
    assert written == [[result.model.to_bytes()] * 4]
    assert result.recoveries == 0


@pytest.mark.parametrize(
    "faults",
    [
        [kill(1, 50, 0.3), kill(1, 50), {"kind": "pause", "agent": 1, "at": 50, "seconds": 0.5}],
        [{"kind": "kill-coordinator", "at": 0, "seconds": 0.3}, kill(3, 0), kill(0, 45)],
        [{"kind": "kill-coordinator", "at": 30}, kill(2, 50, 0.1), kill(2, 51)],
        [
            {"kind": "delay", "agent": 1, "at": 45, "latency": 0.002},
            {"kind": "partition", "groups": [[0, 1]], "at": 50, "seconds": 0.4},
            {"kind": "corrupt-checkpoint", "agent": 1, "at": 50},
            {"kind": "reset", "agent": 1, "at": 51},
            kill(0, 119),
        ],
    ],
    ids=["on one agent", "at the start", "while the coordinator is gone", "behind the proxy"],
)
@pytest.mark.parametrize("name", ["p2d2", "walkman"])
def test_overlapping_faults_all_fire_and_change_no_bit(launcher, name, faults):
    job = {**FIXED, "algorithm": {"name": name}}
    result = launcher.run(*faults, job=job)
    launcher.assert_same_bits(result, job)
    assert result.recoveries >= 1


def test_a_fault_beyond_the_end_is_reported_as_unfired(launcher):
    result = launcher.run(kill(0, at=120), kill(1, at=5000))
    assert (result.status, result.faults) == ("max_iterations", ())
    assert [(f.at, f.seconds) for f in result.unfired_faults] == [(120, None), (5000, None)]


def test_waiting_in_vain_fails_by_name_and_a_resume_gives_the_same_bits(launcher, tmp_path):
    faults = ({"kind": "kill", "agent": 2, "at": 50}, kill(0, at=90))
    failed = launcher.run(*faults, job=recovering(FIXED, patience=0.5), state=tmp_path)
    assert failed.status == "failed"
    assert "agent-2" in failed.message and "--resume" in failed.message
    assert failed.seconds >= failed.faults[0].seconds + 0.4
    assert [fault.at for fault in failed.unfired_faults] == [90]

    torn = max((tmp_path / "agent-3").glob("*.ckpt"))
    os.truncate(torn, torn.stat().st_size // 2)
    result = launcher.run(*faults, state=tmp_path)
    launcher.assert_same_bits(result)
    assert resumed_from(result) == [20, 80]
    assert result.faults[0] == failed.faults[0]  # it has not fired again


def test_a_stop_frees_held_and_paused_agents_and_saves(launcher, tmp_path):
    def stop_once_paused():
        wait_until((tmp_path / "coordinator" / FIRED_FAULTS).exists, "the pause")
        launcher.local.stop()

    # Agent 2 is no neighbour of the paused one, so it gets to the second fault and is held there.
    faults = ({"kind": "pause", "agent": 0, "at": 40}, kill(1, at=41))
    threading.Thread(target=stop_once_paused, daemon=True).start()
    job = {**ENDLESS, "recovery": {"checkpoint_seconds": 1000}}
    stopped = launcher.run(*faults, job=job, state=tmp_path)
    assert stopped.status == "stopped"
    assert stopped.iterations > 40

    job = until(job, max(120, stopped.iterations + 20))
    result = launcher.run(*faults, job=job, state=tmp_path)
    launcher.assert_same_bits(result, job)
    assert resumed_from(result) == [stopped.iterations] * 2  # the kill has made up for lost time


def test_an_agent_killed_from_outside_ends_the_run_at_once_by_name(launcher):
    def observe(progress):
        if progress.iteration == 40:
            os.kill(launcher.local.agents[3].pid, signal.SIGKILL)

    result = launcher.run(job=recovering(ENDLESS, patience=100_000), observe=observe)
    assert result.status == "failed"
    assert "lost agent-3" in result.message


def test_checkpoints_of_another_job_or_of_other_data_are_refused_by_name(launcher, tmp_path):
    launcher.run(kill(0, 50, 1000), job=recovering(FIXED, patience=0.1), state=tmp_path)
    before = checkpoints(tmp_path / "agent-1")
    other_job = {**FIXED, "problem": {**RIDGE, "l2": 0.2}}
    with pytest.raises(InputError, match=r"coordinator holds the checkpoints of another job"):
        launcher.run(job=other_job, state=tmp_path)

    X, y = SHARDS[1]
    with pytest.raises(InputError, match=r"agent-1/checkpoint-\S+ was made from other data"):
        launcher.run(shards=[SHARDS[0], (X, y + 1e-9), *SHARDS[2:]], state=tmp_path)

    (tmp_path / "coordinator").rename(tmp_path / "aside")
    with pytest.raises(InputError, match=r"agent-\d/checkpoint-\S+ belongs to another job"):
        launcher.run(job=other_job, state=tmp_path)
    assert before and checkpoints(tmp_path / "agent-1") == before


@pytest.fixture
def run_with_mishap(launcher, tmp_path, monkeypatch):
    """Runs p2d2 from a plugin, in which agents first execute their `mishaps` at iteration 50."""

    def run(mishaps, *faults, job=FIXED, state=None):
        plugin = tmp_path / "unlucky.py"
        plugin.write_text(
            dedent(f"""
            import ctypes, resource, time
            from peeropt_core.algorithms import ALGORITHMS

            class Unlucky(ALGORITHMS["p2d2"]):
                async def step(self, state, t):
                    if t == 50:
                        exec({mishaps!r}.get(self.net.rank, ""))
                    await super().step(state, t)

            ALGORITHMS.add("unlucky", Unlucky)
            """)
        )
        monkeypatch.setattr(ALGORITHMS, "_entries", dict(ALGORITHMS._entries))
        load_plugins([str(plugin)])
        job = {**job, "algorithm": {"name": "unlucky"}}
        return launcher.run(*faults, job=job, state=state, plugins=[str(plugin)])

    return run


def test_one_full_disk_does_not_fill_the_others(run_with_mishap, tmp_path):
    no_room = "resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"
    job = recovering(until(FIXED, 400), patience=0.1)
    run_with_mishap({1: no_room}, {"kind": "kill", "agent": 1, "at": 310}, job=job, state=tmp_path)
    held = sorted(int(path.stem[-4:]) for path in tmp_path.glob("agent-0/*.ckpt"))
    assert held == [20, 40, 300]


def test_a_full_disk_is_reported_and_costs_no_older_checkpoint(launcher, run_with_mishap):
    no_room = "resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"
    result = run_with_mishap({1: no_room}, kill(3, at=110))
    launcher.assert_same_bits(result)
    assert "agent-1 cannot save checkpoints" in events(result, "warning")[0].text
    assert resumed_from(result) == [40]


@pytest.mark.slow
def test_a_computation_longer_than_the_ping_timeout_is_not_a_death(launcher, run_with_mishap):
    # The second is one call that never lets go of the GIL, like a busy extension but for free.
    mishaps = {0: "time.sleep(12)", 2: "ctypes.PyDLL(None).sleep(12)"}
    result = run_with_mishap(mishaps, job=recovering(FIXED, patience=0.5))
    launcher.assert_same_bits(result)
    assert result.seconds >= 12
    assert [event.kind for event in result.events] == ["started"]


def test_an_agent_that_raises_ends_the_run_with_its_name_and_error(run_with_mishap):
    with pytest.raises(RunError, match=r"(?s)agent-2 failed.*ZeroDivisionError"):
        run_with_mishap({2: "1 / 0"})


def test_a_run_with_cross_validation_goes_on_from_halfway_to_the_same_bits(launcher):
    problem = {"loss": "squared", "l1": "cv", "folds": 3}
    job = {"problem": problem, "recovery": {"checkpoint_seconds": 0}}
    result = launcher.run(kill(1, at=16), kill(2, at=30), job=job)
    launcher.assert_same_bits(result, job)
    assert resumed_from(result) == [15, 30]  # in the search, and in the final fit
