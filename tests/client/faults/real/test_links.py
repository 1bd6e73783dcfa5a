"""Faults of the network, between real processes."""

import pytest

from tests.support.real_runs import (
    CONVERGING,
    FIXED,
    SHARDS,
    assert_ridge_optimum,
    events,
    recovering,
)


def seconds_between(result, first, last):
    at = {point.iteration: point.seconds for point in result.history}
    return at[last] - at[first]


@pytest.mark.parametrize(
    "fault",
    [
        {"kind": "partition", "groups": [[0, 1], [2, 3]]},
        {"kind": "partition", "agent": 2},
        {"kind": "cut", "link": [2, 1]},
        {"kind": "reset", "link": [0, 1]},
        {"kind": "pause", "agent": 3},
    ],
    ids=lambda fault: "-".join([fault["kind"], *list(fault)[1:]]),
)
def test_a_fault_that_heals_holds_the_run_up_and_changes_no_bit(launcher, fault):
    result = launcher.run({**fault, "at": 50, "seconds": 0.5})
    launcher.assert_same_bits(result)
    assert seconds_between(result, 40, 60) >= 0.5
    assert result.recoveries == 0
    (report,) = result.faults
    assert report.healed_seconds >= report.seconds + 0.5
    assert report.recovery_seconds > 0
    assert [e.kind for e in result.events if e.kind in ("fault", "healed")] == ["fault", "healed"]


def test_frames_lost_in_resets_are_sent_again(launcher):
    resets = [{"kind": "reset", "link": [1, 2], "at": at} for at in (0, 7, 8, 40, 41)]
    result = launcher.run(*resets, {"kind": "reset", "agent": 0, "at": 70})
    launcher.assert_same_bits(result)
    assert all(report.healed_seconds is not None for report in result.faults)
    assert events(result, "link-down")
    assert result.recoveries == 0


def test_a_delay_slows_every_iteration_and_changes_no_bit(launcher):
    result = launcher.run({"kind": "delay", "at": 100, "latency": 0.03, "jitter": 0.02})
    launcher.assert_same_bits(result)
    assert seconds_between(result, 100, 120) >= 20 * 0.03
    assert result.faults[0].healed_seconds is None


def test_a_throttle_caps_the_bytes_a_second_and_changes_no_bit(launcher):
    result = launcher.run({"kind": "throttle", "link": [0, 3], "at": 100, "rate": 2000})
    launcher.assert_same_bits(result)
    vector = 8 * (SHARDS[0][0].shape[1] + 1)
    assert seconds_between(result, 100, 120) >= 20 * vector / 2000


@pytest.mark.slow
def test_a_partition_that_outlasts_the_pings_changes_no_bit(launcher):
    result = launcher.run(
        {"kind": "partition", "link": [0, 1], "at": 50, "seconds": 12.0},
        {"kind": "cut", "link": [1, 2], "at": 50, "seconds": 12.0},
        {"kind": "pause", "agent": 3, "at": 50, "seconds": 12.0},
    )
    launcher.assert_same_bits(result)
    assert any("agent-0 and agent-1" in event.text for event in events(result, "link-down"))
    assert any("agent-3" in event.text for event in events(result, "missing"))


@pytest.mark.slow
def test_a_link_that_stays_dead_is_left_out_and_the_optimum_is_the_same(launcher):
    fault = {"kind": "partition", "link": [0, 1], "at": 30}
    result = launcher.run(fault, job=recovering(CONVERGING, patience=1))
    assert_ridge_optimum(result, SHARDS)
    assert result.links == ((0, 3), (1, 2), (2, 3))
    assert not result.lost_agents


@pytest.mark.slow
def test_a_dead_link_that_splits_the_graph_fails_the_run_by_name(launcher):
    job = {**recovering(FIXED, patience=1), "network": {"edges": [[0, 1], [1, 2], [2, 3]]}}
    result = launcher.run({"kind": "reset", "link": [2, 3], "at": 30, "seconds": 1000}, job=job)
    assert result.status == "failed"
    assert "agent-2 – agent-3" in result.message
