"""Seeded designs with condition numbers to 1e14, offsets to 1e9 and scales from 1e-9 to 1e9."""

import numpy as np
import pytest

from tests.support.exact_optimum import LOSSES, Exact
from tests.support.pooled_optimum import CONSTRAINTS
from tests.support.simulation import simulated

ROWS, FEATURES = 18, 3
EPSILON = np.finfo(float).eps


def targets(rng, loss, z):
    if loss == "logistic":
        return (np.argsort(np.argsort(z + 2 * rng.standard_normal(len(z)))) >= len(z) // 2) * 1.0
    if loss == "poisson":
        return rng.poisson(np.exp(1 + z / 2)) * 1.0
    return z + rng.standard_normal(len(z)) * rng.choice([0, 1e-6, 1, 1])


def powers(rng, least, most, count=None):
    """Of ten. Half are 1, so that each kind of trouble also comes alone."""
    return 10.0 ** (rng.uniform(least, most, count) * rng.integers(2, size=count))


def draw(seed):
    rng = np.random.default_rng(seed)
    loss = list(LOSSES)[seed % len(LOSSES)]
    U = np.linalg.qr(rng.standard_normal((ROWS, FEATURES)))[0] * ROWS**0.5
    V = np.linalg.qr(rng.standard_normal((FEATURES, FEATURES)))[0]
    X = U * powers(rng, 0, 14) ** -np.linspace(0, 1, FEATURES) @ V
    X = X * powers(rng, -9, 9, FEATURES) + powers(rng, 0, 9, FEATURES) - 1
    y = targets(rng, loss, U @ rng.standard_normal(FEATURES))
    if loss in ("squared", "huber"):
        y += powers(rng, 0, 9) - 1
    spec = {"loss": loss, "intercept": bool(rng.random() < 0.75)}
    spec |= {key: 10 ** rng.uniform(-8, -1) for key in ("l1", "l2") if rng.random() < 0.4}
    if rng.random() < 0.4:
        spec["constraint"] = str(rng.choice(CONSTRAINTS))
        if spec["constraint"] != "nonnegative":
            spec["radius"] = 10 ** rng.uniform(-1, 3)
    return X, y, spec


def fit(X, y, spec, **sections):
    shards = [(X[rows], y[rows]) for rows in np.array_split(np.arange(len(y)), 2)]
    return simulated(shards, problem=spec, **sections)


def check_gaps(seed):
    """Returns the default method's run."""
    X, y, spec = draw(seed)
    runs = [fit(X, y, spec)]
    if spec["loss"] != "poisson":
        stop = {"max_iterations": 20, "check_every": 10}
        runs.append(fit(X, y, spec, algorithm={"name": "nids"}, stop=stop))
    problem, answer = Exact(X, y, **spec), runs[0].points[runs[0].last.iteration]
    best = problem.minimum(answer)
    reached = float(problem.objective(answer) - best)
    assert reached > -1e-9 * max(runs[0].last.scale, float(best)) - 1e-20, (
        "the reference has failed"
    )
    for run in runs:
        for now in run.outcome.history:
            if now.gap is not None:
                assert now.gap >= float(problem.objective(run.points[now.iteration]) - best), now
    # What converges without a proof is right all the same, or else says why not.
    if runs[0].status == "converged" and not runs[0].outcome.ending.warnings:
        assert reached <= 1e-8 * runs[0].last.scale
    return runs[0]


@pytest.mark.parametrize("seed", [0, 1, 4, 5])
def test_a_reported_gap_is_never_below_the_true_one(seed):
    check_gaps(seed)


@pytest.mark.slow
def test_gaps_hold_on_more_designs_and_most_of_them_converge():
    statuses = [check_gaps(seed).status for seed in range(6, 54)]
    assert statuses.count("converged") >= 40


@pytest.mark.parametrize("seed", [109, 492])
def test_weights_at_zero_do_not_spoil_the_certificate_of_collinear_columns(seed):
    assert check_gaps(seed).status == "converged"


@pytest.mark.parametrize("seed", [72, 204])
def test_a_target_far_from_zero_converges_where_rounding_ends_the_steps(seed):
    run, (_, y, _) = check_gaps(seed), draw(seed)
    assert run.status == "converged"
    assert 1e-8 * y.var() / 2 < run.last.gap <= 1e-8 * run.last.scale <= 1e-3 * y.var()


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("seed", range(3))
def test_shifting_or_scaling_a_column_changes_no_prediction_beyond_its_rounding(loss, seed):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((60, FEATURES))
    y, spec = targets(rng, loss, X @ rng.standard_normal(FEATURES)), {"loss": loss}
    shifts = 10 ** rng.uniform(0, 9, FEATURES)
    moved = (X + shifts) * 10 ** rng.uniform(-9, 9, FEATURES)
    plain, run = fit(X, y, spec).model, fit(moved, y, spec)
    assert run.status == "converged"
    rounding = EPSILON * shifts @ np.abs(plain.coef)
    assert moved @ run.model.coef + run.model.intercept == pytest.approx(
        X @ plain.coef + plain.intercept, abs=1e-11 + 10 * rounding, rel=0
    )


@pytest.mark.parametrize("penalty", [{}, {"l1": 0.2}, {"l2": 0.01}, {"l1": 0.1, "l2": 0.1}])
@pytest.mark.parametrize("shift", [3e4, -1e9])
def test_shifting_the_target_changes_the_intercept_alone(penalty, shift):
    rng = np.random.default_rng(0)
    X, spec = rng.standard_normal((40, 12)), {"loss": "squared", **penalty}
    y = (X[:, 0] - X[:, 1] + rng.standard_normal(40) + shift) - shift  # so shifting is exact
    plain, run = fit(X, y, spec).model, fit(X, y + shift, spec)
    assert run.status == "converged"
    assert run.model.coef == pytest.approx(plain.coef, abs=1e-11)
    assert ((run.model.coef == 0) == (plain.coef == 0)).all()
    assert run.model.intercept - shift == pytest.approx(
        plain.intercept, abs=2 * EPSILON * abs(shift)
    )
