import pytest

from tests.support.simulation import IRREGULAR, make_shards, simulated


def run(loss="squared", stop=(), **algorithm):
    return simulated(
        make_shards(loss),
        problem={"loss": loss, "l2": 1e-3},
        network=IRREGULAR,
        algorithm={"name": "p2d2", **algorithm},
        stop=dict(stop),
    )


@pytest.mark.parametrize(
    ("loss", "step"), [("squared", 3.0), ("squared", 1e200), ("logistic", 300.0)]
)
@pytest.mark.parametrize("name", ["p2d2", "dgd"])
def test_too_large_a_step_ends_as_diverged_with_advice(name, loss, step):
    result = run(loss, name=name, step=step)
    assert result.status == "diverged"
    assert "algorithm.step" in result.outcome.ending.message
    assert result.model is None
    assert result.last.iteration <= 3000


def test_tolerance_zero_runs_exactly_the_iterations_asked_for():
    result = run(stop={"tolerance": 0, "max_iterations": 777})
    assert (result.status, result.last.iteration) == ("max_iterations", 777)
    assert result.outcome.ending.message is None


def test_a_missed_tolerance_is_reported():
    result = run(stop={"tolerance": 1e-12, "max_iterations": 3})
    assert result.status == "max_iterations"
    assert "1e-12 was missed" in result.outcome.ending.message


def test_sync_points_do_not_touch_the_iterates():
    often, seldom = (
        run(stop={"tolerance": 0, "max_iterations": 60, "check_every": n}) for n in (1, 60)
    )
    assert often.points[60].tobytes() == seldom.points[60].tobytes()


def test_sync_traffic_is_counted_apart_and_stays_under_a_tenth():
    cost = run(stop={"tolerance": 0, "max_iterations": 1000}).outcome.cost
    algorithm, sync, _ = cost.messages
    assert algorithm == 1000 * 2 * len(IRREGULAR["edges"])
    assert 0 < sync < 0.1 * algorithm
    assert 0 < cost.bytes[1] < 0.1 * cost.bytes[0]


def test_more_iterations_are_advised_only_where_they_would_help():
    def advice(unit):
        shards = [(X * [unit, 1, 1, 1, 1, 1, 1], y) for X, y in make_shards()]
        sections = {
            "algorithm": {"name": "nids"},
            "stop": {"max_iterations": 300, "check_every": 5},
        }
        return simulated(shards, problem={"loss": "squared"}, **sections).outcome.ending.message

    assert "Raise stop.max_iterations" in advice(10.0)
    assert "max_iterations" not in advice(1e6)
    assert 'algorithm.name = "newton", or data.standardize = true' in advice(1e6)
