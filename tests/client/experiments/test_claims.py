import math

import numpy as np
import pytest

from peeropt.experiments.claims import Claim, Reading, judge
from peeropt.experiments.measures import Measure, Trace, link_delays, reported
from peeropt_core.run_records import Cost, Ending, Progress

T = np.arange(0.0, 101.0, 10.0)


def trace(gap, status="max_iterations"):
    columns = {Measure.ITERATIONS: T, Measure.MESSAGES: 4 * T, Measure.GAP: gap}
    return Trace("", Ending(status), columns, {})


TRACES = {
    "fast": trace(10 ** (-T / 10)),
    "slow": trace(1 / (1 + T)),
    "square": trace(np.maximum(T, 1) ** -2),
    "wild": trace(1 + T, "diverged"),
}


def cost_of(*runs, level=1e-4, **more):
    return Reading(runs, Measure.MESSAGES, (Measure.GAP, level), **more)


def found(value, over=None, **bounds):
    return judge(Claim("", value, over, **bounds), TRACES)


def test_a_cost_is_interpolated_between_sync_points():
    assert found(cost_of("fast", level=10**-3.5)).measured == pytest.approx((140, 140))


def test_an_error_is_read_at_the_first_sync_point_that_has_spent_the_cost():
    reading = Reading(("fast",), Measure.GAP, (Measure.MESSAGES, 70))
    assert found(reading).measured == pytest.approx((1e-2, 1e-2))


def test_the_exponent_of_a_power_law_is_found():
    reading = Reading(("square",), Measure.GAP, exponent=True)
    assert found(reading).measured == pytest.approx((-2, -2))


@pytest.mark.parametrize(
    ("bounds", "verdict"),
    [({"above": 2}, "holds"), ({"below": 2}, "does not hold"), ({"above": 3}, "undecided")],
)
def test_a_run_that_never_gets_there_counts_for_what_it_has_spent_and_no_more(bounds, verdict):
    finding = found(cost_of("slow"), cost_of("fast"), **bounds)
    assert (finding.verdict, str(finding.measured)) == (verdict, "> 2.5")


def test_two_runs_that_never_get_there_decide_nothing():
    assert found(cost_of("slow"), cost_of("slow"), above=-1).verdict == "undecided"


def test_a_diverged_run_loses_by_any_margin():
    assert found(cost_of("wild"), cost_of("fast"), above=1e9).measured.low == math.inf


def test_of_several_runs_the_least_or_the_most_is_taken():
    assert found(cost_of("slow", "fast")).measured == pytest.approx((160, 160))
    assert found(cost_of("slow", "fast", take="most")).measured == (400, math.inf)


def progress(iteration, messages):
    return Progress(iteration, 1.0, 1.0, "duality-gap", 2.0, 0.0, Cost(messages, (70, 20, 5)))


def test_traffic_includes_setup_and_leaves_out_sync_points():
    columns = reported([progress(1, (100, 30, 8))])
    assert (columns[Measure.MESSAGES], columns[Measure.SYNC_MESSAGES]) == (108, 30)
    assert (columns[Measure.BYTES], columns[Measure.SYNC_BYTES]) == (75, 20)


@pytest.mark.parametrize("messages", [1, 2, 600])
def test_an_iteration_waits_for_the_slowest_of_its_messages(messages):
    history = [progress(0, (0, 9, 9)), progress(20_000, (20_000 * messages, 10**6, 9))]
    harmonic = sum(1 / k for k in range(1, messages + 1))  # the mean of the largest of k draws
    assert link_delays(history, seed=0) == pytest.approx([0, 20_000 * harmonic], rel=0.02)
