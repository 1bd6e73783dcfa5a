import pytest

from peeropt.experiments.step_search import scaled, tuned
from tests.support.simulation import IRREGULAR, make_shards, plan_of


def plan(name, **options):
    return plan_of(
        make_shards(),
        problem={"loss": "squared", "l2": 0.01},
        network=IRREGULAR,
        algorithm={"name": name, **options},
        stop={"tolerance": 1e-8, "max_iterations": 300, "check_every": 10},
    )


def iterations(plan):
    outcome, _ = plan.simulate()
    return outcome.history[-1].iteration if outcome.ending.status == "converged" else 10**9


@pytest.mark.parametrize("start", [0.01, 300.0])
def test_from_a_slow_or_a_diverging_step_it_does_as_well_as_a_whole_grid(start):
    grid = [start * 2 ** (k / 2) for k in range(-30, 30)]
    best = min(iterations(plan("extra", step=step)) for step in grid if 0.02 < step < 1)
    assert iterations(plan("extra", step=start)) > best
    found = tuned(plan("extra", step=start))
    assert iterations(found) == best
    assert found.job.stop.max_iterations == 300


def test_walkman_is_searched_over_beta():
    assert iterations(tuned(plan("walkman", beta=40.0))) < iterations(plan("walkman", beta=40.0))


def test_a_factor_applies_to_the_step_that_the_algorithm_derives():
    derived = plan("p2d2").simulate()[0].ending.options["step"]
    assert scaled(plan("p2d2"), 0.5).job.algorithm.options["step"] == derived / 2


def test_an_algorithm_without_a_step_is_left_as_it_is():
    newton = plan("newton")
    assert tuned(newton) is newton
