import numpy as np
import pytest
from scipy import sparse
from sklearn.linear_model import LogisticRegression

from peeropt_core.algorithms.newton import lbfgs_start
from tests.support.epochs import epoch
from tests.support.simulation import plan_of, simulated

RIDGE = {"loss": "logistic", "l2": 1e-3}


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
    monkeypatch.setattr(lbfgs_start, "is_worthwhile", lambda risk: False)
    by_products = simulated(halves(X, y), **sections)
    assert sum(run.outcome.cost.messages) < sum(by_products.outcome.cost.messages)


def test_newton_steps_finish_what_it_leaves_and_a_resumed_run_has_the_same_bits(monkeypatch):
    monkeypatch.setattr(lbfgs_start, "_MOST_STEPS", 3)
    plan = plan_of(halves(*wide_rows()), problem=RIDGE)
    whole = epoch(plan, range(2))
    assert whole.status == "converged" and whole.history[-1].iteration > 2
    resumed = epoch(plan, range(2), epoch(plan, range(2), stop_at=1), exact=True)
    assert resumed.model.to_bytes() == whole.model.to_bytes()
