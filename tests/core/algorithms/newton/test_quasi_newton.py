import numpy as np
import pytest
from scipy import sparse
from sklearn.linear_model import LogisticRegression

from peeropt_core.algorithms.newton import quasi_newton
from tests.support.epochs import epoch
from tests.support.simulation import plan_of, simulated

RIDGE = {"loss": "logistic", "l2": 1e-3}


def passes(run, agents):
    return sum(run.outcome.cost.messages) / (2 * (agents - 1))


def wide_rows(classes=2):
    """1,200 sparse columns, and one far from zero."""
    rng = np.random.default_rng(0)
    X = (rng.random((300, 1200)) < 0.03) * rng.random((300, 1200))
    y = (X @ rng.standard_normal((1200, classes))).argmax(axis=1)
    X[:, 0] = rng.normal(2000, 10, 300)
    return sparse.csr_array(X), y


def halves(X, y):
    return [(X[:100], y[:100]), (X[100:], y[100:])]


@pytest.mark.parametrize("classes", [2, 3])
def test_a_large_ridge_model_is_scikit_learns_in_fewer_passes_than_by_products(
    monkeypatch, classes
):
    X, y = wide_rows(classes)
    sections = {"problem": RIDGE, "stop": {"tolerance": 1e-10}}
    run = simulated(halves(X, y), **sections)
    expected = LogisticRegression(C=1e3 / len(y), solver="newton-cg", tol=1e-10)
    expected.fit(X.toarray() - X.mean(axis=0), y)
    assert run.status == "converged"
    assert run.model.coef.ravel() == pytest.approx(expected.coef_.ravel(), abs=2e-4)
    monkeypatch.setattr(quasi_newton, "is_worthwhile", lambda risk: False)
    assert passes(run, 2) < passes(simulated(halves(X, y), **sections), 2)


def test_newton_steps_finish_what_it_leaves_and_a_resumed_run_has_the_same_bits(monkeypatch):
    monkeypatch.setattr(quasi_newton, "_MOST_STEPS", 3)
    plan = plan_of(halves(*wide_rows()), problem=RIDGE)
    whole = epoch(plan, range(2))
    assert whole.status == "converged" and whole.history[-1].iteration > 2
    resumed = epoch(plan, range(2), epoch(plan, range(2), stop_at=1), exact=True)
    assert resumed.model.to_bytes() == whole.model.to_bytes()


@pytest.mark.slow
def test_ten_classes_of_mnist_take_at_most_80_passes(real_data):
    rows = np.loadtxt(real_data / "mnist_5k.csv.gz", delimiter=",")
    shards = [(part[:, :-1] / 255, part[:, -1]) for part in np.array_split(rows, 4)]
    run = simulated(shards, problem=RIDGE)
    assert run.status == "converged" and passes(run, 4) <= 80


@pytest.mark.slow
def test_reuters_with_a_ridge_takes_at_most_50_passes(real_data):
    run = simulated(
        data={"path": str(real_data / "reuters.trn.bz2")},
        problem={"loss": "logistic", "l2": 1e-5, "intercept": False},
        network={"agents": 4},
    )
    assert run.status == "converged" and passes(run, 4) <= 50
