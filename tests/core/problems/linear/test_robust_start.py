import numpy as np
import pytest

from tests.conftest import ROOT
from tests.support.simulation import simulated


def fit(X, y, name="auto", **keys):
    shards = [(X[rows], y[rows]) for rows in np.array_split(np.arange(len(y)), 2)]
    return simulated(shards, problem={"loss": "negated-gaussian", **keys}, algorithm={"name": name})


def test_a_target_far_from_zero_is_fitted():
    rows = np.loadtxt(ROOT / "tests/fixtures/cases/far-from-zero.csv", delimiter=",", skiprows=1)
    run = fit(rows[:, :1], rows[:, 1])
    assert run.status == "converged"
    assert (run.model.intercept, *run.model.coef) == pytest.approx((20, 1))


@pytest.mark.parametrize("name", ["auto", "lbfgs"])
def test_outliers_that_drag_least_squares_out_of_reach_are_ignored(name):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((200, 2))
    y = 500 + X @ [30, -20] + 0.2 * rng.standard_normal(200)
    y[::10] += 1e5
    run = fit(X, y, name)
    assert run.status == "converged"
    assert (run.model.intercept, *run.model.coef) == pytest.approx((500, 30, -20), abs=0.1)


@pytest.mark.parametrize("keys", [{"intercept": False}, {"constraint": "l2-ball", "radius": 1}])
def test_a_start_that_stays_flat_is_not_called_converged(keys):
    X = np.tile([[1.0], [-1.0]], (10, 1))
    run = fit(X, np.full(20, 50.0), **keys)
    assert (run.status, run.last.iteration) == ("max_iterations", 0)
    assert "problem.scale" in run.outcome.ending.message
    assert "max_iterations" not in run.outcome.ending.message
