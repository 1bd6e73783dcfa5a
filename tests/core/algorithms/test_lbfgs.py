import numpy as np
import pytest
from scipy import optimize
from sklearn.linear_model import Lasso, LogisticRegression

from peeropt_core.algorithms.lbfgs.secant_model import inverse_times, proximal_minimiser
from peeropt_core.constraints import soft_threshold
from tests.support.epochs import epoch
from tests.support.simulation import IRREGULAR, make_shards, plan_of, pooled, simulated

LBFGS = {"name": "lbfgs"}


def fit(shards, problem, **sections):
    return simulated(shards, problem=problem, algorithm=LBFGS, network=IRREGULAR, **sections)


def pairs_and_their_matrix(start):
    """Three pairs from a quadratic, and the dense BFGS matrix from `start(newest y)`."""
    rng = np.random.default_rng(0)
    root = rng.standard_normal((12, 6))
    H = root.T @ root
    pairs = [(s / np.sqrt(s @ H @ s), H @ s / np.sqrt(s @ H @ s)) for s in rng.normal(size=(3, 6))]
    B = start(pairs[-1][1])
    for s, y in pairs:
        B = B + np.outer(y, y) / (s @ y) - np.outer(B @ s, B @ s) / (s @ B @ s)
    return pairs, B


def test_the_two_loop_recursion_inverts_the_dense_bfgs_matrix():
    diagonal = np.arange(1.0, 7.0)
    pairs, B = pairs_and_their_matrix(lambda y: (y @ (y / diagonal)) * np.diag(diagonal))
    g = np.linspace(-1, 2, 6)
    assert inverse_times(pairs, lambda v: v / diagonal, g) == pytest.approx(np.linalg.solve(B, g))


def test_the_proximal_step_nearly_minimises_the_dense_model():
    pairs, B = pairs_and_their_matrix(lambda y: (y @ y) * np.eye(6))
    g, R = np.linspace(-3, 3, 6), np.linalg.cholesky(B).T
    exact = Lasso(1 / 6, fit_intercept=False, tol=1e-12).fit(R, -np.linalg.solve(R.T, g)).coef_
    found = proximal_minimiser(pairs, soft_threshold, np.zeros(6), g)
    assert found == pytest.approx(exact, abs=0.03 * np.abs(exact).max())


@pytest.mark.parametrize("classes", [2, 3])
def test_a_logistic_fit_on_unscaled_columns_has_scikit_learns_coefficients(classes):
    units = np.array([1e-2, 1, 1e3, 1, 10, 1, 1])
    shards = [(X * units + 50, np.digitize(y, [0, 1][: classes - 1])) for X, y in make_shards()]
    X, y = pooled(shards)
    run = fit(shards, {"loss": "logistic", "l2": 0.01}, stop={"tolerance": 1e-12})
    expected = LogisticRegression(C=100 / len(y), solver="newton-cholesky", tol=1e-12).fit(X, y)
    assert run.status == "converged"
    assert run.model.coef.ravel() == pytest.approx(expected.coef_.ravel(), abs=1e-5)


def test_a_lasso_has_scikit_learns_coefficients_and_its_zeros():
    shards = make_shards()
    run = fit(shards, {"loss": "squared", "l1": 0.1})
    expected = Lasso(0.1, tol=1e-14).fit(*pooled(shards)).coef_
    assert run.status == "converged"
    assert run.model.coef == pytest.approx(expected, abs=1e-6)
    assert ((run.model.coef == 0) == (expected == 0)).all() and (expected == 0).any()


@pytest.mark.parametrize("constraint", ["l1-ball", "l2-ball", "box", "simplex"])
def test_it_finds_newtons_optimum_on_a_set(constraint):
    shards, problem = make_shards("logistic"), {"loss": "logistic", "constraint": constraint}
    run = fit(shards, problem | {"radius": 0.5})
    expected = simulated(shards, problem=problem | {"radius": 0.5})
    assert run.status == "converged" and run.last.iteration <= 40
    assert run.model.coef == pytest.approx(expected.model.coef, abs=1e-5)


def test_a_loss_that_is_not_convex_ends_at_scipys_minimum():
    shards = make_shards("sigmoid")
    X, y = pooled(shards)
    run = fit(shards, {"loss": "sigmoid", "l2": 0.01, "intercept": False})
    expected = optimize.minimize(
        lambda w: np.mean(1 / (1 + np.exp(y * (X @ w)))) + 0.005 * w @ w, np.zeros(7), tol=1e-10
    )
    assert run.status == "converged"
    assert run.model.coef == pytest.approx(expected.x, abs=1e-5)


def test_a_trial_point_that_overflows_is_shortened():
    rng = np.random.default_rng(1)
    X = np.r_[rng.standard_normal((59, 1)), [[1e4]]]
    shards = [
        (part, np.ones(12) + (part[:, 0] < 100) * (part[:, 0] > 0)) for part in np.split(X, 5)
    ]
    problem = {"loss": "poisson", "l2": 1e-3, "intercept": False}
    run, expected = fit(shards, problem), simulated(shards, problem=problem)
    assert run.status == "converged"
    assert run.last.objective == pytest.approx(expected.last.objective, rel=1e-8)


def test_a_tolerance_below_rounding_ends_the_run_early_and_says_why():
    run = fit(make_shards("logistic"), {"loss": "logistic", "l1": 0.01}, stop={"tolerance": 1e-30})
    assert run.status == "max_iterations" and run.last.iteration < 300
    assert "floating point" in run.outcome.ending.message


def test_a_resumed_run_has_the_same_bits_and_one_that_lost_its_root_the_same_optimum():
    plan = plan_of(
        make_shards("logistic"),
        problem={"loss": "logistic", "l2": 1e-3},
        algorithm=LBFGS,
        stop={"check_every": 2},
    )
    whole = epoch(plan, range(5))
    resumed = epoch(plan, range(5), epoch(plan, range(5), stop_at=4), exact=True)
    assert resumed.model.to_bytes() == whole.model.to_bytes()
    fewer = epoch(plan, range(1, 5), epoch(plan, range(5), stop_at=4))
    assert fewer.model.coef == pytest.approx(epoch(plan, range(1, 5)).model.coef, abs=2e-3)
