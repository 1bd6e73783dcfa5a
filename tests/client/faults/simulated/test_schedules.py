"""The real agents and coordinator under seeded schedules of faults, on a virtual clock.

PEEROPT_SCHEDULES=10000 runs more of them. A failure names its case and seed, and
`trials_for(case).judge(seed)` replays it.
"""

import functools
import itertools
import logging
import os

import pytest

from peeropt.experiments.chaos_trials import Trials
from peeropt.faults.random_schedule import SIMULATED, draw
from peeropt_coordinator.standing import job_queue
from peeropt_proto.reliable_link import ReliableLink
from tests.support.methods import CASES, OWN, plan_for
from tests.support.processes import peeropt, write_job

SCHEDULES = int(os.environ.get("PEEROPT_SCHEDULES", 300))
# The papers' own methods come round more often than their rivals.
ROTATION = [*CASES, *OWN, *(["newton", "defw", "dstofw", "p2d2", "walkman"] * 2)]


@pytest.fixture(autouse=True)
def quiet(caplog):
    caplog.set_level(logging.ERROR, "peeropt")


@functools.cache
def trials_for(case):
    return Trials(plan_for(case, at_most=300 if case in OWN else 75))


@pytest.mark.slow
@pytest.mark.timeout(300 + SCHEDULES)
@pytest.mark.parametrize("case", CASES)
def test_no_schedule_hangs_or_gives_a_wrong_answer(case):
    seeds = [seed for seed in range(SCHEDULES) if ROTATION[seed % len(ROTATION)] == case]
    verdicts = [trials_for(case).judge(seed) for seed in seeds]
    assert any(verdict.mishaps for verdict in verdicts)
    assert [(v.seed, v.finding, *map(str, v.mishaps)) for v in verdicts if not v.passed] == []


def queued_seeds(count):
    plan = plan_for("newton")
    drawn = (seed for seed in range(10**6) if draw(seed, plan, real=False, upheavals=True).queued)
    return list(itertools.islice(drawn, count))


@pytest.mark.slow
@pytest.mark.timeout(300 + SCHEDULES)
def test_no_schedule_loses_doubles_or_changes_a_queued_job():
    verdicts = [trials_for("newton").judge(seed) for seed in queued_seeds(SCHEDULES // 15)]
    assert [(v.seed, v.finding, *map(str, v.mishaps)) for v in verdicts if not v.passed] == []
    struck = {mishap.kind for verdict in verdicts for mishap in verdict.mishaps}
    assert {"kill", "kill-coordinator", "kill-submitter"} <= struck


@pytest.mark.slow
def test_the_harness_catches_a_queue_that_is_not_saved(monkeypatch):
    save = job_queue.store
    monkeypatch.setattr(
        job_queue, "store", lambda at, name, data: name == "queue.json" or save(at, name, data)
    )
    assert any(not trials_for("newton").judge(seed).passed for seed in queued_seeds(5))


def test_the_schedules_draw_every_kind_of_mishap():
    plan = plan_for("defw")
    schedules = [draw(seed, plan, real=False, upheavals=True) for seed in range(200)]
    mishaps = [mishap for schedule in schedules for mishap in schedule.mishaps]
    assert {mishap.kind for mishap in mishaps} == {
        *SIMULATED,
        "exile",
        "leave",
        "wipe",
        "kill-submitter",
    }
    assert any(mishap.seconds is None for mishap in mishaps)
    over_the_relay = {m.kind for s in schedules if s.unlistening for m in s.mishaps}
    assert {"kill", "kill-coordinator", "coordinator-cut", "pause", "zombie"} <= over_the_relay


def test_a_seed_replays_the_very_same_run(caplog):
    caplog.set_level(logging.INFO, "peeropt")
    trials = trials_for("p2d2")

    def story(seed):
        caplog.clear()
        return trials.judge(seed), list(caplog.messages)

    assert story(1) == story(1) != story(2)


def catches(seeds):
    return any(not trials_for("p2d2").judge(seed).passed for seed in seeds)


def seeds_with(kind, count):
    plan = plan_for("p2d2")
    schedules = ((seed, draw(seed, plan, real=False, upheavals=True)) for seed in range(5000))
    return [seed for seed, s in schedules if [m.kind for m in s.mishaps] == [kind]][:count]


@pytest.mark.slow
def test_the_harness_catches_broken_deduplication(monkeypatch):
    seeds = seeds_with("reset", 5)
    monkeypatch.setattr(ReliableLink, "resume", lambda link, expected: None)  # frames come twice
    assert not catches(seeds)
    monkeypatch.setattr(ReliableLink, "is_duplicate", lambda link, sequence: False)
    assert catches(seeds)


@pytest.mark.slow
def test_the_harness_catches_a_relay_that_joins_nobody(monkeypatch):
    schedules = (draw(seed, plan_for("p2d2"), real=False, upheavals=True) for seed in range(20))
    seeds = [seed for seed, s in enumerate(schedules) if s.unlistening and s.same_bits][:2]
    assert not catches(seeds)
    monkeypatch.setattr("peeropt_coordinator.relay._End.join", lambda end, other: None)
    assert catches(seeds)


@pytest.mark.slow
def test_the_harness_catches_a_broken_epoch_check(monkeypatch):
    seeds = seeds_with("stale-frames", 5)
    assert not catches(seeds)
    monkeypatch.setattr(ReliableLink, "check_origin", lambda link, run, epoch: None)
    assert catches(seeds)


@pytest.mark.slow
@pytest.mark.parametrize("flags", [["--schedules", 4], ["--schedules", 2, "--real", "--seed", 3]])
def test_the_command_prints_a_verdict_for_each_schedule(tmp_path, flags):
    shards, sections = CASES["p2d2"]
    done = peeropt("chaos", write_job(tmp_path, shards, **sections), *flags)
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count(": ok, same ") == flags[1]
