import copy
import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, sparse
from sklearn.linear_model import LogisticRegression

from peeropt.runs.plan import make_plan
from peeropt_core import constraints, losses
from peeropt_core.algorithms.newton import Newton, method, working_set
from peeropt_core.data.read import read_table
from peeropt_core.job.spec import parse_job
from peeropt_core.network import Purpose
from tests.support.pooled_optimum import (
    CONSTRAINTS,
    LOSSES,
    Pooled,
    make_rows,
    on_every_agent,
    section,
    sorted_shards,
)
from tests.support.simulation import simulated

PENALTIES = ({}, {"l1": 0.02}, {"l2": 1e-3})


@pytest.fixture(params=["whole", "working set", "Hessian-free"])
def regime(request, monkeypatch):
    """Lowers the limits, so that small problems take the paths of large ones."""
    if request.param != "whole":
        monkeypatch.setattr(working_set, "_SMALL", 2)
    if request.param == "Hessian-free":
        monkeypatch.setattr(method, "MAX_ORDER", 1)
        monkeypatch.setattr(method, "_CHEAP_ORDER", 1)


def solved(X, y, spec, **sections):
    run = simulated(sorted_shards(X, y), problem=spec, **sections)
    assert run.status == "converged"
    assert run.last.iteration <= 25
    return run


def assert_optimal(run, pooled):
    x = run.points[run.last.iteration]
    assert pooled.objective(x) == pytest.approx(pooled.objective(pooled.minimiser()), abs=1e-7)


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("constraint", [None, *CONSTRAINTS])
def test_it_reaches_scipys_optimum_on_shards_sorted_by_label(loss, constraint, regime):
    for seed, penalty in enumerate(PENALTIES):
        X, y = make_rows(loss, seed=seed)
        spec = section(loss, constraint, (0.5, 1.5, 40)[seed], intercept=seed != 1, **penalty)
        assert_optimal(solved(X, y, spec), Pooled(X, y, **spec))


@pytest.mark.parametrize("loss", LOSSES)
def test_the_features_units_do_not_matter_without_a_penalty(loss, regime):
    X, y = make_rows(loss)
    pooled = Pooled(X, y, **section(loss))
    run = solved((X + 1e3 * np.eye(5)[2]) * [1e-7, 1, 1e3, 1e8, 1e-2], y, section(loss))
    assert run.last.objective == pytest.approx(pooled.objective(pooled.minimiser()), abs=1e-7)


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("keys", [*PENALTIES, {"constraint": "l1-ball"}, {"constraint": "simplex"}])
def test_it_copes_with_repeated_empty_and_constant_columns(loss, keys):
    X, y = make_rows(loss)
    X = np.column_stack([X, X[:, 0], X[:, 1] - 2 * X[:, 2], np.zeros(len(y)), np.ones(len(y))])
    spec = section(loss, intercept=True, **keys)
    assert_optimal(solved(X, y, spec), Pooled(X, y, **spec))


def test_a_lasso_with_more_features_than_rows_is_solved(regime):
    (X, y), spec = make_rows("squared", rows=15, features=30), section("squared", l1=0.01)
    run = solved(X, y, spec)
    assert_optimal(run, Pooled(X, y, **spec))
    assert np.count_nonzero(run.model.coef) < 15


@pytest.mark.parametrize("loss", ["logistic", "multinomial"])
def test_separable_data_ends_with_a_proof_and_finite_weights(loss, regime):
    run = solved(*make_rows(loss, noise=0.0), section(loss))
    assert run.last.objective <= run.last.gap <= 1e-8 * run.last.scale
    assert np.abs(run.model.coef).max() < 1e5


def test_one_agent_gives_scikit_learns_multinomial_model():
    X, y = make_rows("multinomial")
    run = simulated([(X, y)], problem=section("multinomial", l2=0.01), stop={"tolerance": 1e-13})
    expected = LogisticRegression(C=1 / (0.01 * len(y)), solver="newton-cg", tol=1e-10).fit(X, y)
    assert run.model.coef == pytest.approx(expected.coef_, abs=1e-5)
    assert run.model.intercept == pytest.approx(expected.intercept_, abs=1e-5)


class Huber(losses.Loss):
    convex = True

    def value(self, z, y):
        return np.where(np.abs(z - y) < 1, 0.5 * (z - y) ** 2, np.abs(z - y) - 0.5)

    def derivative(self, z, y):
        return np.clip(z - y, -1, 1)

    def curvature(self, z, y):
        return 1.0 * (np.abs(z - y) < 1)


def test_a_users_loss_is_solved_from_where_it_has_no_curvature(monkeypatch):
    monkeypatch.setitem(losses.LOSSES._entries, "huber", Huber)
    X, y = make_rows("squared")
    run = solved(X, y + 100, {"loss": "huber"})
    best = optimize.least_squares(lambda x: X @ x[1:] + x[0] - y, np.zeros(6), loss="huber")
    assert run.last.objective == pytest.approx(best.cost / len(y), abs=1e-6)


def test_a_users_constraint_needs_only_its_projection(monkeypatch):
    class Cube(constraints.Constraint):
        def project(self, v):
            return np.clip(v, -self.radius, self.radius)

    monkeypatch.setitem(constraints.CONSTRAINTS._entries, "cube", Cube)
    X, y = make_rows("logistic")
    run = solved(X, y, section("logistic", "cube", 0.2))
    assert_optimal(run, Pooled(X, y, **section("logistic", "box", 0.2, intercept=False)))


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("noise", [0.0, 2.0])
def test_tolerance_zero_runs_every_iteration_and_never_goes_uphill(loss, noise):
    shards, stop = (
        sorted_shards(*make_rows(loss, noise=noise)),
        {"tolerance": 0, "max_iterations": 90},
    )
    run = simulated(shards, problem=section(loss), stop=stop)
    assert (run.status, run.last.iteration) == ("max_iterations", 90)
    assert np.diff([sync.objective for sync in run.outcome.history]).max() < 1e-12
    assert (run.points[89] == run.points[90]).all()


def test_a_tolerance_below_rounding_ends_early_and_says_why():
    stop = {"tolerance": 1e-30, "max_iterations": 10_000}
    shards = sorted_shards(*make_rows("logistic"))
    run = simulated(shards, problem=section("logistic", l1=0.01), stop=stop)
    assert run.status == "max_iterations"
    assert run.last.iteration < 20
    assert "floating point" in run.outcome.ending.message


def test_least_squares_sums_one_triangle_once():
    X, y = make_rows("squared", rows=300, features=150)
    cost = solved(X, y, section("squared") | {"errors": "none"}).outcome.cost
    triangles = 2 * 8 * 151 * 152 / 2  # one from each agent but the root
    assert triangles < sum(cost.bytes) < 1.15 * triangles


@pytest.mark.parametrize("spread", [0, 5])
def test_a_middling_hessian_is_summed_only_if_products_prove_slow(spread):
    rng = np.random.default_rng(0)
    turn = np.linalg.qr(rng.standard_normal((520, 520)))[0]
    X = rng.standard_normal((1500, 520)) * np.logspace(0, -spread, 520) @ turn
    y = rng.standard_normal(1500)
    run = solved(X, y, section("squared", l2=1e-9, intercept=False))
    best = np.linalg.solve(X.T @ X / 1500 + 1e-9 * np.eye(520), X.T @ y / 1500)
    least = 0.5 * np.mean((X @ best - y) ** 2) + 0.5e-9 * best @ best
    assert run.last.objective == pytest.approx(least, abs=1e-8)
    assert (sum(run.outcome.cost.bytes) > 8 * 520 * 521) == bool(spread)


@pytest.mark.parametrize("loss", ["logistic", "multinomial"])
@pytest.mark.parametrize("keys", [{"l2": 0.1}, {"constraint": "l1-ball"}])
def test_an_iteration_with_its_check_is_one_pass_and_so_is_the_set_up(loss, keys):
    run = solved(*make_rows(loss), section(loss, **keys))
    passes = {purpose: run.outcome.cost.messages[purpose] / 4 for purpose in Purpose}
    assert passes == {Purpose.SETUP: 1, Purpose.ALGORITHM: run.last.iteration + 1, Purpose.SYNC: 0}


@pytest.mark.parametrize("loss", LOSSES)
def test_a_restored_state_gives_the_same_bits(loss, regime):
    async def twice(problem, net):
        first, second = (Newton(problem, net, None, 0) for _ in range(2))
        state = await first.start(problem.start())
        await first.advance(state, 0, 2)
        saved = copy.deepcopy(state)
        await first.advance(state, 2, 12)
        restored = replace(await second.start(problem.start()), **vars(saved))
        await second.advance(restored, 2, 12)
        return state.x.tobytes(), restored.x.tobytes()

    ends = on_every_agent(sorted_shards(*make_rows(loss)), twice, problem=section(loss, l1=0.01))
    assert len(set(itertools.chain(*ends))) == 1


@pytest.mark.parametrize("loss", LOSSES)
def test_it_converges_from_a_far_point_at_a_late_iteration(loss, regime):
    async def restart(problem, net):
        newton = Newton(problem, net, None, 0)
        state = await newton.start(300 * np.random.default_rng(0).standard_normal(problem.size))
        await newton.advance(state, 500, 540)
        return state.x

    (X, y), spec = make_rows(loss), section(loss, l1=0.01)
    x, pooled = on_every_agent(sorted_shards(X, y), restart, problem=spec)[0], Pooled(X, y, **spec)
    assert pooled.objective(x) == pytest.approx(pooled.objective(pooled.minimiser()), abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("penalty", [{"l2": 1e-3}, {"l1": 1.5e-3}])
def test_a_million_sparse_features_reach_scipys_objective(penalty):
    rng, rows, width = np.random.default_rng(0), 1000, 1_000_000
    columns = (width * rng.random(10 * rows) ** 8).astype(np.int32)
    places = np.arange(rows, dtype=np.int32).repeat(10), columns
    X = sparse.csr_array((rng.standard_normal(10 * rows), places), shape=(rows, width))
    y = np.where(X @ rng.standard_normal(width) > 0, 1.0, -1.0)
    spec = section("logistic", intercept=False, **penalty)
    run = simulated([(X[:400], y[:400]), (X[400:], y[400:])], problem=spec)
    l1, l2, used = penalty.get("l1", 0), penalty.get("l2", 0), X[:, np.unique(columns)]

    def split(both):
        w = both[: len(both) // 2] - both[len(both) // 2 :]
        margins = y * (used @ w)
        g = used.T @ (-y / (1 + np.exp(margins))) / rows + l2 * w
        value = np.logaddexp(0, -margins).mean() + l1 * both.sum() + 0.5 * l2 * w @ w
        return value, np.r_[l1 + g, l1 - g]

    start, tight = np.zeros(2 * used.shape[1]), {"ftol": 1e-13, "gtol": 1e-9}
    best = optimize.minimize(
        split, start, jac=True, method="L-BFGS-B", bounds=optimize.Bounds(0), options=tight
    )
    assert run.status == "converged"
    assert run.last.objective == pytest.approx(best.fun, abs=1e-8)


def assert_reaches(run, best, nonzeros=None):
    outcome, model = run
    last = outcome.history[-1]
    assert outcome.ending.status == "converged"
    assert last.iteration <= 25
    assert -1e-12 <= last.objective - best <= last.gap + 1e-12 <= 1e-8 * last.scale + 1e-12
    assert nonzeros in (None, np.count_nonzero(model.coef))


def on_ten_agents(path, *cases):
    """Runs each (data, problem) on a file that is read once."""
    network, table = {"agents": 10}, None
    for data, problem in cases:
        job = parse_job({"data": data, "problem": problem, "network": network})
        table = table or read_table(path, job.data, job.problem.task)
        yield make_plan(job, table).simulate()


def through_origin(**keys):
    return {}, section("logistic", intercept=False, **keys)


@pytest.mark.slow
def test_a9a_with_an_intercept_takes_at_most_twelve_passes_with_its_set_up(real_data):
    ((outcome, _),) = on_ten_agents(real_data / "a9a", ({}, section("logistic", l2=1e-3)))
    assert (outcome.ending.status, outcome.history[-1].certificate) == ("converged", "duality-gap")
    assert sum(outcome.cost.messages) <= 12 * 18


@pytest.mark.slow
def test_a9a_reaches_its_pooled_optima(real_data):
    ridge, net, ball = on_ten_agents(
        real_data / "a9a",
        through_origin(l2=1e-3),
        through_origin(l1=1e-3, l2=1e-4),
        through_origin(constraint="l1-ball", radius=20),
    )
    assert_reaches(ridge, 0.333340752069)
    assert_reaches(net, 0.347820365343, 39)
    assert_reaches(ball, 0.327198158049)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "l2", "best", "nonzeros"),
    [("w8a", 1e-4, 0.160141139132, None), ("reuters.trn.bz2", 1e-5, 0.129312697950, 205)],
)
def test_sparse_data_reaches_its_pooled_optimum(real_data, name, l2, best, nonzeros):
    (run,) = on_ten_agents(real_data / name, through_origin(l1=1e-4, l2=l2))
    assert_reaches(run, best, nonzeros)


@pytest.mark.slow
def test_covtype_reaches_its_pooled_optima_scaled_or_not(real_data):
    spec = section("logistic", l2=1e-4)
    raw, scaled = on_ten_agents(real_data / "covtype.gz", ({}, spec), ({"standardize": True}, spec))
    assert_reaches(raw, 0.518620974282)
    assert_reaches(scaled, 0.513766308149)


@pytest.mark.slow
def test_two_digits_of_mnist_reach_their_pooled_optimum(real_data):
    rows = np.loadtxt(real_data / "mnist_5k.csv.gz", delimiter=",")
    rows = rows[np.isin(rows[:, -1], (2, 4))]
    rows[:, :-1] /= np.linalg.norm(rows[:, :-1], axis=1, keepdims=True)
    shards = [(part[:, :-1], part[:, -1]) for part in np.split(rows, 10)]
    run = simulated(shards, problem=through_origin(l1=2e-3, l2=1e-4)[1])
    assert_reaches((run.outcome, run.model), 0.332849243323, 47)


@pytest.mark.slow
def test_unscaled_wine_reaches_its_pooled_optimum(real_data):
    files = [real_data / f"winequality-{colour}.csv" for colour in ("red", "white")]
    rows = np.vstack([np.loadtxt(file, delimiter=";", skiprows=1) for file in files])
    shards = [(part[:, :-1], part[:, -1]) for part in np.array_split(rows, 10)]
    run = simulated(shards, problem=section("squared", l1=0.01))
    assert_reaches((run.outcome, run.model), 0.289988465753, 6)
