from types import SimpleNamespace

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression

from peeropt_core.algorithms.newton import working_set
from tests.support.simulation import simulated


def chosen(nonzeros, pulling, size=5000):
    """The first `pulling` zero weights have a gradient above l1 = 1, and the rest well below."""
    risk = SimpleNamespace(l1=1.0, constraint=None, on_cone=True, size=size, penalised=slice(size))
    x, g = np.zeros(size), np.linspace(0.5, 0.0, size)
    x[size - nonzeros :], g[:pulling] = 1.0, np.linspace(3.0, 1.1, pulling)
    return working_set.choose(risk, x, g).tolist()


def test_near_the_optimum_only_the_zeros_that_would_move_join_the_nonzeros():
    assert chosen(nonzeros=500, pulling=7) == [*range(7), *range(4500, 5000)]


@pytest.mark.parametrize(("nonzeros", "added"), [(0, 200), (600, 300), (800, 224), (1500, 1500)])
def test_far_from_it_the_steepest_zeros_join_up_to_a_limit(nonzeros, added):
    assert chosen(nonzeros, pulling=3000) == [*range(added), *range(5000 - nonzeros, 5000)]


def test_rough_steps_on_a_large_set_still_end_at_liblinears_weights():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((900, 600)) * (rng.random((900, 600)) < 0.1)
    y = np.sign(X @ rng.standard_normal(600) + rng.logistic(size=900))
    problem = {"loss": "logistic", "l1": 5e-4, "intercept": False}
    run = simulated([(X[:400], y[:400]), (X[400:], y[400:])], problem=problem)
    keys = {"l1_ratio": 1} if LogisticRegression().l1_ratio is not None else {"penalty": "l1"}
    expected = LogisticRegression(
        C=1 / (5e-4 * 900), solver="liblinear", fit_intercept=False, tol=1e-9, **keys
    ).fit(X, y)
    assert run.status == "converged" and np.count_nonzero(run.model.coef) > 300
    assert run.model.coef == pytest.approx(expected.coef_[0], abs=1e-5)
