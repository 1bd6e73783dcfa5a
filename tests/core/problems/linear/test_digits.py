"""Coefficients against statsmodels and exact arithmetic, on the data that loses digits."""

import tracemalloc
from functools import cache

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import sparse

from tests.conftest import ROOT
from tests.support.epochs import epoch
from tests.support.exact_optimum import least_squares
from tests.support.simulation import plan_of, simulated

CASES = ROOT / "tests/fixtures/cases"


def fit(X, y, loss="squared", sections=(), **keys):
    shards = [(X[rows], y[rows]) for rows in np.array_split(np.arange(len(y)), 3)]
    return simulated(shards, problem={"loss": loss, **keys}, **dict(sections))


def estimates(run):
    return np.append(run.model.intercept, run.model.coef)


@cache
def case(name):
    rows = np.loadtxt(CASES / f"{name}.csv", delimiter=",", skiprows=1)
    return rows[:, :-1], rows[:, -1]


def polynomial(x, degree):
    return np.vander(x, degree + 1, increasing=True)[:, 1:]


def regression(name):
    if name == "Longley":
        data = sm.datasets.longley.load()
        return np.asarray(data.exog), np.asarray(data.endog)
    if name == "Wampler 1":
        X = polynomial(np.arange(21.0), 5)
        return X, 1 + X.sum(axis=1)
    rng = np.random.default_rng(0)
    years = np.arange(1990.0, 2024).repeat(3)
    y = 50 + np.sin((years - 1990) / 6) + 0.1 * rng.standard_normal(len(years))
    return polynomial(years, {"year squared": 2, "quartic in the year": 4}[name]), y


def digits(found, right):
    return -np.log10(np.abs(found / right - 1).max() + 1e-15)


@pytest.mark.filterwarnings("ignore:.*(rank|singular)")
@pytest.mark.parametrize("name", ["Longley", "Wampler 1", "year squared", "quartic in the year"])
def test_least_squares_is_within_a_digit_of_qr(name):
    X, y = regression(name)
    run, right = fit(X, y), least_squares(X, y)
    by_qr = sm.OLS(y, sm.add_constant(X)).fit(method="qr").params
    print(f"{name}: {digits(estimates(run), right):.1f} digits, QR {digits(by_qr, right):.1f}")
    assert (run.status, run.outcome.ending.warnings) == ("converged", ())
    assert digits(estimates(run), right) >= digits(by_qr, right) - 1


def test_a_polynomial_of_degree_ten_keeps_the_digits_that_its_condition_number_allows():
    rng = np.random.default_rng(0)
    x = rng.uniform(-9, -3, 82)  # as in NIST's Filip
    X, y = polynomial(x, 10), np.sin(x) + 0.003 * rng.standard_normal(82)
    run, A = fit(X, y), sm.add_constant(X)
    allowed = -np.log10(np.finfo(float).eps * np.linalg.cond(A / np.linalg.norm(A, axis=0)))
    assert run.status == "converged"
    assert digits(estimates(run), least_squares(X, y)) >= allowed > 5


def classification(name):
    if name == "Spector":
        data = sm.datasets.spector.load()
        return np.asarray(data.exog), np.asarray(data.endog)
    rng = np.random.default_rng(1)
    if name == "rare events":
        X = np.column_stack([rng.random(20_000) < 0.4, rng.normal(60, 10, 20_000)])
        y = np.zeros(20_000)
        y[[*np.flatnonzero(X[:, 0])[:9], np.flatnonzero(X[:, 0] == 0)[0]]] = 1
        return X, y
    X = np.column_stack([rng.integers(1990, 2024, 500), 1e-6 * rng.random(500), rng.random(500)])
    return X, 1.0 * ((X[:, 0] - 2005) / 9 + 1e6 * X[:, 1] + rng.logistic(size=500) > 0)


@pytest.mark.parametrize("name", ["Spector", "rare events", "years and millionths"])
def test_a_logistic_fit_agrees_with_statsmodels_in_each_coefficient(name):
    X, y = classification(name)
    run, A = fit(X, y, "logistic"), sm.add_constant(X)
    sizes = np.linalg.norm(A, axis=0) / len(y) ** 0.5  # statsmodels damps its steps by a constant
    right = sm.Logit(y, A / sizes).fit(disp=0, tol=1e-13).params / sizes
    assert (run.status, run.outcome.ending.warnings) == ("converged", ())
    assert estimates(run) == pytest.approx(right, rel=1e-9, abs=0)


def test_a_job_that_sets_its_tolerance_stops_there_unless_it_asks_to_refine():
    X, y = classification("Spector")
    default, loose, refined = (
        fit(X, y, "logistic", {"stop": stop})
        for stop in ({}, {"tolerance": 1e-3}, {"tolerance": 1e-3, "refine": True})
    )
    assert loose.last.iteration < default.last.iteration
    assert (estimates(refined) == estimates(default)).all()


def test_three_classes_on_years_and_their_squares_agree_with_statsmodels():
    rng = np.random.default_rng(0)
    t = rng.integers(-10, 11, 300) * 1.0
    y = (np.outer(t / 5, [0, 1, -1]) + rng.gumbel(size=(300, 3))).argmax(axis=1) * 1.0
    model = fit(polynomial(t + 2000, 3), y, "logistic").model
    z = polynomial(t + 2000, 3) @ model.coef.T + model.intercept
    A = sm.add_constant(polynomial(t, 3))
    assert z[:, 1:] - z[:, :1] == pytest.approx(A @ sm.MNLogit(y, A).fit(disp=0).params, abs=1e-6)


@pytest.mark.parametrize("keys", [{}, {"l2": 1e-12}, {"l1": 1e-3}])
def test_two_timestamps_give_their_difference(keys):
    run = fit(*case("timestamps"), **keys)
    assert run.status == "converged"
    assert run.model.coef == pytest.approx([-0.025, 0.025], rel=1e-4)
    assert run.model.intercept == pytest.approx(100, abs=1e-2)


@pytest.mark.parametrize("keys", [{"l1": 1e-6}, {"l2": 1e-9}, {"l1": 1e-6, "l2": 1e-9}])
@pytest.mark.parametrize("loss", ["logistic", "poisson"])
def test_a_weak_penalty_on_two_timestamps_ends_near_the_fit_of_their_difference(loss, keys):
    rng = np.random.default_rng(0)
    start, wait = rng.integers(1.70e12, 1.73e12, 300) * 1.0, rng.integers(200, size=300) * 1.0
    y = 1.0 * (wait / 50 + rng.logistic(size=300) > 2)
    run = fit(np.column_stack([start, start + wait]), y, loss, **keys)
    plain = fit(np.column_stack([start, wait]), y, loss)
    assert run.status == "converged"
    assert run.model.coef[1] == pytest.approx(plain.model.coef[1], rel=1e-4)


def test_gossip_claims_no_false_proof_on_two_timestamps():
    sections = {"algorithm": {"name": "nids"}, "stop": {"max_iterations": 200}}
    run = fit(*case("timestamps"), sections=sections)
    assert run.status == "max_iterations"
    assert run.last.gap >= run.last.objective > 0.3  # F* is 0


def test_one_minute_of_epoch_seconds_gives_its_slope():
    run = fit(*case("one-minute"))
    assert (run.status, run.model.coef) == ("converged", pytest.approx([0.1], rel=1e-12))


@pytest.mark.parametrize("name", ["newton", "nids", "lbfgs"])
def test_an_offset_target_leaves_a_lasso_its_thirteen_weights(name):
    sections = {"algorithm": {"name": name}, "stop": {"max_iterations": 3000}}
    run = fit(*case("offset-lasso"), sections=sections, l1=0.05)
    least = 1e-5 if name == "nids" else 0  # gossip answers with the mean of unequal iterates
    assert (run.status, np.count_nonzero(np.abs(run.model.coef) > least)) == ("converged", 13)
    assert run.last.objective == pytest.approx(0.494882, abs=2e-6)
    assert run.model.intercept == pytest.approx(30000.0124, abs=1e-4)


def test_an_offset_target_leaves_a_wide_ridge_its_optimum():
    run = fit(*case("offset-ridge"), l2=0.01)
    assert run.status == "converged"
    assert run.last.objective == pytest.approx(0.000888997, rel=1e-4)
    assert run.model.intercept == pytest.approx(99999.7360, abs=1e-3)


@pytest.mark.parametrize("name", ["newton", "nids"])
@pytest.mark.parametrize("loss", ["squared", "huber"])
def test_a_constant_target_converges_at_its_rounding(name, loss):
    X = np.random.default_rng(0).standard_normal((30, 2))
    run = fit(X, np.full(30, 10.1), loss, {"algorithm": {"name": name}}, l2=0.1)
    assert run.status == "converged"
    assert estimates(run) == pytest.approx([10.1, 0, 0], abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("standardize", [False, True])
def test_a_sparse_shard_with_years_and_their_squares_stays_sparse(standardize):
    rng, rows, width = np.random.default_rng(0), 90_000, 150
    t, levels = rng.integers(-3, 4, rows) * 1.0, rng.integers(width + 1, size=rows)
    dummies = sparse.csr_array((np.ones(rows), (np.arange(rows), levels)))[:, 1:]
    X = sparse.hstack([sparse.csr_array(polynomial(t + 2000, 3)), dummies], format="csr")
    tracemalloc.start()
    run = fit(X, t**3 + levels, sections={"data": {"standardize": standardize}})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert run.status == "converged"
    assert run.model.coef[:3] == pytest.approx([3 * 2000**2, -3 * 2000, 1], rel=1e-6)
    assert peak < 0.5 * 8 * rows * width


@pytest.mark.parametrize("keys", [{}, {"l1": 1e-6}])
def test_centred_and_whitened_steps_depend_neither_on_a_resume_nor_on_sync_points(keys):
    X, y = classification("years and millionths")
    X, problem = polynomial(X[:, 0], 3), {"loss": "logistic", **keys}

    def plan(every):
        stop = {"tolerance": 0, "max_iterations": 6, "check_every": every}
        return plan_of([(X[:200], y[:200]), (X[200:], y[200:])], problem=problem, stop=stop)

    stopped = epoch(plan(1), [0, 1], stop_at=2)
    runs = [epoch(plan(every), [0, 1]) for every in (1, 6)]
    runs.append(epoch(plan(1), [0, 1], stopped, exact=True))
    assert len({estimates(run).tobytes() for run in runs}) == 1
    assert runs[2].finishes[0].cost == runs[0].finishes[0].cost
