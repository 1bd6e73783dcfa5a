"""Weights, offsets, and losses that break their contract."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import optimize

import peeropt
from peeropt_core import losses
from tests.support.pooled_optimum import LOSSES, make_rows, section, sorted_shards
from tests.support.simulation import simulated


def solve(X, y, problem, **options):
    settings = {f"problem.{key}": value for key, value in problem.items()}
    result = peeropt.solve(X, y, settings=settings, agents=3, simulate=True, **options)
    assert result.status == "converged"
    return result


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("keys", [{}, {"l1": 0.02}, {"l2": 0.1}, {"constraint": "l1-ball"}])
@pytest.mark.parametrize("standardize", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_weight_counts_as_that_many_copies_of_the_row(loss, keys, standardize):
    (X, y), spec = make_rows(loss), section(loss, **keys)
    copies = np.random.default_rng(0).integers(4, size=len(y))
    X[:, 0] += 100 * ("constraint" not in keys)
    weighted = solve(X, y, spec, weights=copies * 0.37, standardize=standardize)
    repeated = solve(X.repeat(copies, axis=0), y.repeat(copies), spec, standardize=standardize)
    assert weighted.coef == pytest.approx(repeated.coef, abs=1e-9)
    for column in ("objective", "gap"):
        first, second = (
            [getattr(now, column) or 0 for now in r.history[:2]] for r in (weighted, repeated)
        )
        assert first == pytest.approx(second, rel=1e-3, abs=1e-9)


@pytest.mark.parametrize(
    ("name", "shape"),
    [*((name, (90, 5)) for name in ("newton", "nids", "lbfgs", "walkman")), ("d-admm", (12, 15))],
)
def test_every_kind_of_method_fits_weighted_ridge_with_an_offset(name, shape):
    X, y = make_rows("squared", *shape)
    rng = np.random.default_rng(0)
    weights, offset = rng.integers(3, size=len(y)) * 1.0, rng.standard_normal(len(y))
    options = {"weights": weights, "offset": offset, "algorithm": name, "tolerance": 1e-11}
    result = solve(X, y, {"loss": "squared", "l2": 0.5}, **options)
    A, ridge = sm.add_constant(X), np.diag([0] + [0.5 * weights.sum()] * shape[1])
    best = np.linalg.solve(A.T * weights @ A + ridge, A.T * weights @ (y - offset))
    assert np.append(result.intercept, result.coef) == pytest.approx(best, abs=1e-4)


@pytest.mark.parametrize("name", ["newton", "nids"])
def test_the_gap_holds_with_weights_and_offsets(name):
    (X, y), rng = make_rows("logistic"), np.random.default_rng(0)
    weights, offset = rng.exponential(size=len(y)), 2 + rng.standard_normal(len(y))

    def objective(x):
        z = X @ x[1:] + x[0] + offset
        return np.average(np.logaddexp(0, z) - y * z, weights=weights) + 0.05 * x[1:] @ x[1:]

    best = optimize.minimize(objective, np.zeros(6), tol=1e-12).fun
    result = solve(
        X, y, section("logistic", l2=0.1), weights=weights, offset=offset, algorithm=name
    )
    assert result.objective == pytest.approx(best, abs=1e-6)
    assert all(now.gap >= now.objective - best - 1e-14 for now in result.history)


class Counts(losses.Loss):
    """The Poisson loss without its constant, so that it goes below zero."""

    convex = True

    def value(self, z, y):
        return np.exp(z) - y * z

    def derivative(self, z, y):
        return np.exp(z) - y

    def curvature(self, z, y):
        return np.exp(z)


@pytest.mark.parametrize("keys", [{}, {"l2": 1e-9}, {"l1": 1e-3}, {"constraint": "nonnegative"}])
@pytest.mark.parametrize("level", [0.0, 2.0, 9.0])
def test_a_users_convex_loss_may_go_below_zero(keys, level, monkeypatch):
    monkeypatch.setitem(losses.LOSSES._entries, "counts", Counts)
    rng = np.random.default_rng(0)
    X = rng.standard_normal((200, 1))
    y = rng.poisson(np.exp(level + 0.2 + 0.54 * X[:, 0])) * 1.0
    run, built_in = (
        simulated(sorted_shards(X, y), problem={"loss": loss, "intercept": True, **keys})
        for loss in ("counts", "poisson")
    )
    assert run.status == "converged"
    assert run.model.coef == pytest.approx(built_in.model.coef, rel=1e-8)
    assert run.model.coef == pytest.approx([0.54], abs=0.15)
    assert all(
        now.gap >= now.objective - run.last.objective for now in run.outcome.history if now.gap
    )


@pytest.mark.parametrize("keys", [{"l2": 0.5, "intercept": False}, {"l2": 0.5}])
def test_a_users_loss_may_have_rows_without_a_lower_bound(keys, monkeypatch):
    monkeypatch.setitem(losses.LOSSES._entries, "counts", Counts)
    X, y = make_rows("squared")
    run = simulated(sorted_shards(X, y), problem={"loss": "counts", **keys})
    slopes = np.exp(X @ run.model.coef + run.model.intercept) - y
    assert run.status == "converged"
    assert X.T @ slopes / len(y) == pytest.approx(-0.5 * run.model.coef, abs=1e-9)


def test_one_row_without_a_lower_bound_does_not_loosen_the_tolerance(monkeypatch):
    monkeypatch.setitem(losses.LOSSES._entries, "counts", Counts)
    X, y = make_rows("squared")
    y = np.append(np.abs(y[1:]), -1e-3)
    assert simulated(sorted_shards(X, y), problem={"loss": "counts"}).last.scale == 1  # F(0)


def test_a_gap_that_is_clearly_negative_is_an_error(monkeypatch):
    class WrongDual(losses.Squared):
        def dual(self, z, y, s):
            return super().dual(z, y, s) + 5

    monkeypatch.setitem(losses.LOSSES._entries, "wrong", WrongDual)
    problem, shards = {"loss": "wrong", "l2": 0.1}, sorted_shards(*make_rows("squared"))
    with pytest.raises(peeropt.InputError, match="below the proved bound"):
        simulated(shards, problem=problem, algorithm={"name": "nids"})
