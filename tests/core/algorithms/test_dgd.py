import numpy as np
import pytest

from peeropt.experiments import synthetic_data
from tests.support.iterates import assert_follows, by_hand, traced
from tests.support.matrix_forms import Whole
from tests.support.simulation import IRREGULAR, make_shards, plan_of, simulated

SQUARES = {"loss": "squared", "intercept": False}


@pytest.mark.parametrize("decay", [0, 0.5])
def test_iterates_match_the_matrix_form(decay):
    shards, problem = make_shards("logistic"), {"loss": "logistic", "l1": 0.02, "l2": 0.01}
    run, whole = traced(shards, problem, 20, name="dgd", decay=decay), Whole(shards, **problem)
    X, iterates = whole.zeros(), []
    for t in range(1, 21):
        alpha = run.options["step"] / t**decay
        X = whole.prox(run.W @ X - alpha * whole.gradients(X), alpha)
        iterates.append(X)
    assert_follows(run, iterates)


def three_agents(tmp_path, factor, iterations, tau=0.2):
    """Section 2.1: f_i = (x − 1)²/2 from (1, 0, 2), at `factor` times the critical step 3τ."""
    rest, path = 1 - 2 * tau, tmp_path / "W.txt"
    np.savetxt(path, [[rest, tau, tau], [tau, tau, rest], [tau, rest, tau]])
    plan = plan_of(
        [(np.ones((2, 1)), np.ones(2))] * 3,
        problem=SQUARES,
        network={"weights": str(path)},
        algorithm={"name": "dgd", "step": factor * 3 * tau},
    )

    async def work(algorithm):
        state = await algorithm.start(np.array([(1.0, 0.0, 2.0)[algorithm.net.rank]]))
        await algorithm.advance(state, 0, iterations)
        return state.x[0]

    return np.array(by_hand(plan, work))


def test_the_three_agent_example_turns_at_the_critical_step(tmp_path):
    np.testing.assert_allclose(three_agents(tmp_path, 1, 101), [1, 2, 0], atol=1e-12)
    np.testing.assert_allclose(three_agents(tmp_path, 1, 100), [1, 0, 2], atol=1e-12)
    np.testing.assert_allclose(three_agents(tmp_path, 0.99, 1000), 1, atol=3e-3)
    assert abs(three_agents(tmp_path, 1.01, 1000) - 1).max() > 300


def distance(noise, **options):
    shards = synthetic_data.dgd_least_squares(agents=5, rows=8, noise=noise).shards
    run = simulated(
        shards,
        problem=SQUARES,
        network=IRREGULAR,
        algorithm={"name": "dgd", **options},
        stop={"tolerance": 0, "max_iterations": 2000, "check_every": 2000},
    )
    return np.linalg.norm(run.points[2000] - Whole(shards, **SQUARES).optimum())


def test_the_floor_is_proportional_to_the_step():
    assert distance(0.1, step=0.04) / distance(0.1, step=0.01) == pytest.approx(4, rel=0.2)


def test_without_noise_there_is_no_floor_and_decay_goes_below_it():
    assert distance(0) < 1e-10
    assert distance(0.1, decay=0.5) < distance(0.1) / 10


def test_a_run_that_ends_on_the_floor_names_an_exact_method():
    def message(iterations):
        stop = {"tolerance": 1e-9, "max_iterations": iterations}
        run = simulated(make_shards(), problem=SQUARES, algorithm={"name": "dgd"}, stop=stop)
        assert run.status == "max_iterations"
        return run.outcome.ending.message

    assert "floor" in (last := message(1000))
    assert "p2d2" in last
    assert "floor" not in message(5)
