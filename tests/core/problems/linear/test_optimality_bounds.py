import itertools
from functools import partial

import numpy as np
import pytest
from scipy import sparse

from peeropt_core.problems import standardization
from peeropt_core.problems.linear import problem as linear
from tests.support.pooled_optimum import (
    CONSTRAINTS,
    LOSSES,
    Pooled,
    make_rows,
    on_every_agent,
    section,
    sorted_shards,
)

PENALTIES = ({}, {"l1": 0.03}, {"l2": 0.02}, {"l1": 0.02, "l2": 0.005})


def assessments(shards, points, **sections):
    """The point, moved into the constraint, and what a sync point makes of it."""

    found = []

    def judge(problem, x, *sums):
        found.append((x, problem.judge(x, *sums)))
        return (np.ones(1),)

    async def assess(problem, net):
        for x in points:
            x = problem.prox(x, 0.0)
            await net.total(*await problem.evidence(net, x, x), then=partial(judge, problem, x))

    on_every_agent(shards, assess, **sections)
    return found


def check_bounds(shards, pooled, **sections):
    best, rng = pooled.minimiser(), np.random.default_rng(0)
    points = [best + size * rng.standard_normal(best.size) for size in (30, 1, 0.1, 1e-2, 1e-3)]
    points += [0 * best, 0.9 * best, 1.1 * best, best]
    for x, found in assessments(shards, points, **sections):
        assert found.objective == pytest.approx(pooled.objective(x), rel=1e-9)
        error = pooled.objective(x) - pooled.objective(best)
        # Stationarity is no bound, but it too must not pass a point that is too far off.
        if found.certificate != "stationarity" or found.residual < 1e-4:
            assert found.residual >= error - 1e-11
    assert found.residual < 1e-4  # a bound of infinity would pass everything above
    return found.certificate


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("constraint", [None, *CONSTRAINTS])
def test_the_gap_bounds_the_error_at_any_point(loss, constraint):
    for seed, (penalty, intercept) in enumerate(itertools.product(PENALTIES, [False, True])):
        X, y = make_rows(loss, seed=seed)
        spec = section(loss, constraint, intercept=intercept, **penalty)
        used = check_bounds(sorted_shards(X, y), Pooled(X, y, **spec), problem=spec)
        provable = penalty or "radius" in spec or loss == "squared"
        assert (used != "stationarity") == bool(provable)


@pytest.mark.slow
@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("form", ["dense", "implicit"])
@pytest.mark.parametrize("standardize", [False, True])
def test_the_gap_holds_on_filled_and_standardized_data(loss, form, standardize, monkeypatch):
    X, y = make_rows(loss, rows=200, features=4)
    rng = np.random.default_rng(0)
    X = 2 * X * (rng.random(X.shape) < 0.2)
    X[rng.random(X.shape) < 0.02] = np.nan
    filled = np.where(np.isnan(X), np.nanmean(X, axis=0), X)
    if standardize:
        filled = (filled - filled.mean(axis=0)) / filled.std(axis=0)
    if form == "implicit":
        monkeypatch.setattr(standardization, "_CENTRED_IN_PLACE", 0)
        monkeypatch.setattr(standardization, "_TINY", 0)
        X = sparse.csr_array(X)
    data = {"standardize": standardize, "missing": "mean"}
    sets = [None, "nonnegative", "l1-ball"]
    for penalty, constraint, intercept in itertools.product(PENALTIES, sets, [False, True]):
        spec = section(loss, constraint, intercept=intercept, **penalty)
        check_bounds(sorted_shards(X, y), Pooled(filled, y, **spec), problem=spec, data=data)


def without_column(X, y, spec):
    """The best point that ignores the first feature, and its error."""
    whole, rest = Pooled(X, y, **spec), Pooled(X[:, 1:], y, **spec)
    x = np.r_[np.zeros(whole.outputs), rest.minimiser()]
    return x, whole.objective(x) - whole.objective(whole.minimiser())


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("constraint", [None, "nonnegative"])
@pytest.mark.parametrize("max_order", [0, 1024])
def test_a_feature_in_tiny_units_is_not_overlooked(loss, constraint, max_order, monkeypatch):
    monkeypatch.setattr(linear, "MAX_ORDER", max_order)
    (X, y), spec = make_rows(loss), section(loss, constraint, intercept=True)
    X[:, 0] += y
    x, error = without_column(X, y, spec)
    X[:, 0] *= 1e-12
    ((_, found),) = assessments(sorted_shards(X, y), [x], problem=spec)
    assert error > 1e-3
    assert found.residual > 1e-3


@pytest.mark.parametrize("loss", LOSSES)
def test_a_feature_far_from_zero_is_not_mistaken_for_the_intercept(loss):
    (X, y), spec = make_rows(loss), section(loss)
    X[:, 0] += y
    x, error = without_column(X, y, spec)
    X[:, 0] += 1e6
    stop = {"tolerance": 1e-5}
    ((_, found),) = assessments(sorted_shards(X, y), [x], problem=spec, stop=stop)
    # The centred column's gradient is large, so it is the measure, and that is no bound.
    share = 0.5 if found.certificate == "stationarity" else 0.9
    assert found.residual > share * error > 1e-3
