"""A user's objective under every method, against the same function built in and against SciPy."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import curve_fit

import peeropt
from peeropt.experiments.chaos_trials import Trials
from peeropt.plugins import load_plugins
from peeropt_core.algorithms import ALGORITHMS
from peeropt_core.errors import InputError
from tests.conftest import ROOT
from tests.support.cluster import over_sockets
from tests.support.iterates import traced
from tests.support.matrix_forms import Whole
from tests.support.objectives import register
from tests.support.simulation import IRREGULAR, make_shards, plan_of, pooled, simulated

SHARDS = make_shards("logistic", features=4)
SMOOTH = {"l2": 0.05}
ELASTIC = {"l2": 0.05, "l1": 0.03}
BALL = {"constraint": "l1-ball", "radius": 1.0}
METHODS = {
    **dict.fromkeys(["extra", "exact-diffusion", "diging", "push-pull", "esdacd"], SMOOTH),
    **dict.fromkeys(["dgd", "dpg", "p2d2", "pg-extra", "nids", "lead", "bht"], ELASTIC),
    **dict.fromkeys(["walkman", "d-admm", "dl-admm", "rw-admm", "rw-incremental"], ELASTIC),
    **dict.fromkeys(["defw", "sparse-defw", "dstofw", "fw", "sfw", "svfw", "spider-fw"], BALL),
}
CURVE = ROOT / "examples" / "curve-fit"


def exact_smoothness(self, X, y):
    return np.linalg.norm(X, 2) ** 2 / 4


def test_only_methods_that_need_a_hessian_or_ratings_are_left_out():
    assert {*ALGORITHMS.built_in} - {*METHODS, "lbfgs"} == {"newton", "factorization"}


@pytest.mark.parametrize("name", METHODS)
def test_a_method_takes_the_steps_that_it_takes_on_the_built_in_loss(name):
    register(smoothness=exact_smoothness)
    alone = name in ("fw", "sfw", "svfw", "spider-fw")
    shards, network = ([pooled(SHARDS)], {"agents": 1}) if alone else (SHARDS, IRREGULAR)
    problem, options = (
        METHODS[name] | {"intercept": False},
        {"sparsity": 2} if name == "bht" else {},
    )
    built_in = traced(shards, problem | {"loss": "logistic"}, 6, network, name=name, **options)
    own = traced(shards, problem | {"loss": "mine"}, 6, network, name=name, **built_in.options)
    assert np.abs(own.model.coef).max() > 0.01
    assert own.model.coef == pytest.approx(built_in.model.coef, abs=1e-9)
    assert own.last.objective == pytest.approx(built_in.last.objective, abs=1e-9)


@pytest.mark.parametrize(
    ("problem", "convex", "certificate"),
    [
        ({}, True, "stationarity"),
        (ELASTIC, False, "stationarity"),
        (ELASTIC, True, "strong-convexity"),
        (BALL | {"l1": 0.01}, True, "frank-wolfe-gap"),
        (SMOOTH | {"constraint": "nonnegative"}, True, "strong-convexity"),
    ],
)
@pytest.mark.parametrize("name", ["auto", "nids"])
def test_defaults_reach_the_optimum_and_no_gap_is_below_the_true_one(
    name, problem, convex, certificate
):
    register(convex=convex)
    whole = Whole(SHARDS, "logistic", intercept=False, **problem)
    run = simulated(
        SHARDS,
        problem=problem | {"loss": "mine"},
        algorithm={"name": name},
        stop={"check_every": 10},
    )
    optimum = whole.optimum()
    assert (run.status, run.last.certificate) == ("converged", certificate)
    assert run.model.coef == pytest.approx(optimum, abs=5e-3)
    for now in run.outcome.history:
        assert now.gap is None or now.gap >= now.objective - whole.objective(optimum) - 1e-14


def test_the_estimated_smoothness_is_the_true_one_with_a_margin():
    register("given", smoothness=exact_smoothness)
    register("estimated")
    given, estimated = (
        traced(SHARDS, {"loss": name}, 1, name="nids").options["step"]
        for name in ("given", "estimated")
    )
    assert given / estimated == pytest.approx(1.5, rel=0.05)


@pytest.fixture
def curve():
    load_plugins([str(CURVE / "saturation.py")])
    return np.loadtxt(CURVE / "rates.csv", delimiter=",", skiprows=1, unpack=True)


def fitted_by_scipy(dose, rate):
    return curve_fit(lambda d, top, half: top * d / (half + d), dose, rate, ftol=1e-14)[0]


@pytest.mark.parametrize(
    ("algorithm", "unit", "accuracy"), [("auto", 1, 1e-7), ("auto", 100, 1e-6), ("p2d2", 1, 1e-4)]
)
def test_the_curve_fit_agrees_with_scipy_on_the_pooled_rows(curve, algorithm, unit, accuracy):
    dose, rate = curve * unit
    result = peeropt.solve(
        dose[:, None], rate, loss="saturation", algorithm=algorithm, simulate=True
    )
    assert (result.status, result.algorithm) == ("converged", algorithm.replace("auto", "lbfgs"))
    top, half = fitted_by_scipy(dose, rate)
    assert result.coef == pytest.approx([top, half], rel=accuracy)
    assert result.predict([[2.0]]) == pytest.approx(2 * top / (half + 2), rel=accuracy)


def curve_plan(curve, name):
    shards = [(dose[:, None], rate) for dose, rate in np.array_split(curve, 4, axis=1)]
    stop = {"tolerance": 0, "max_iterations": 12, "check_every": 3}
    problem = {"loss": "saturation", "constraint": "box", "radius": 5}
    return plan_of(shards, problem=problem, algorithm={"name": name}, stop=stop)


def test_sockets_and_simulator_agree(curve, tmp_path):
    plan = curve_plan(curve, "p2d2")
    (real, real_model), (run, model) = over_sockets(plan, tmp_path), plan.simulate()
    assert real_model.coef == pytest.approx(model.coef, abs=1e-9)
    assert real.cost == run.cost


@pytest.mark.slow
@pytest.mark.parametrize("name", ["lbfgs", "p2d2", "defw"])
def test_faults_change_no_bit(curve, name):
    trials = Trials(curve_plan(curve, name))
    assert [trials.judge(seed).finding for seed in range(4)] == ["same bits"] * 4


def test_x_may_be_a_matrix_and_the_rows_sparse_if_the_objective_says_so():
    seen = set()

    def value_and_gradient(self, x, X, y):
        seen.add((self.takes_sparse, sparse.issparse(X)))
        errors = X @ x - np.column_stack([y, -y])
        return 0.5 * (errors**2).sum(), X.T @ errors

    X, y = pooled(make_shards())
    for takes_sparse in (False, True):
        register(
            start=lambda self, features, rng: rng.random((features, 2)),
            value_and_gradient=value_and_gradient,
            takes_sparse=takes_sparse,
        )
        result = peeropt.solve(sparse.csr_array(X), y, loss="mine", simulate=True)
        assert result.coef == pytest.approx(
            np.outer(np.linalg.lstsq(X, y, None)[0], [1, -1]), abs=1e-6
        )
    assert seen == {(False, False), (True, True)}


def test_an_infinite_value_keeps_the_line_search_inside_the_domain():
    def value_and_gradient(self, x, X, y):  # an exponential law's rate
        if x[0] <= 0:
            return np.inf, None
        return x[0] * y.sum() - len(y) * np.log(x[0]), y.sum() - len(y) / x

    register(start=lambda *_: [50.0], value_and_gradient=value_and_gradient)
    y = np.random.default_rng(0).exponential(4.0, 40)
    result = peeropt.solve(np.ones((40, 1)), y, loss="mine", simulate=True)
    assert result.coef == pytest.approx([1 / y.mean()], rel=1e-4)


def test_too_long_a_step_is_divergence_and_not_the_objectives_fault():
    def value_and_gradient(self, x, X, y):
        up, down = np.exp(X @ x), np.exp(-X @ x)
        return (up + down - y * (X @ x)).sum(), X.T @ (up - down - y)

    register(value_and_gradient=value_and_gradient)
    run = simulated(SHARDS, problem={"loss": "mine"}, algorithm={"name": "nids", "step": 50})
    assert run.status == "diverged"


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"algorithm": "newton"}, "These would: lbfgs"),
        ({"settings": {"problem.intercept": True}}, "Remove problem.intercept"),
        ({"settings": {"problem.errors": "robust"}}, "Remove problem.errors"),
        ({"weights": np.ones(120)}, "Remove data.weights"),
        ({"constraint": "l1-ball"}, "needs problem.radius"),
    ],
)
def test_what_an_objective_cannot_honour_is_refused(options, complaint):
    register()
    with pytest.raises(InputError, match=complaint):
        peeropt.solve(*pooled(SHARDS), loss="mine", simulate=True, **options)
