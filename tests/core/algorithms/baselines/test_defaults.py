"""With nothing tuned, the baselines reach the pooled optimum or say why they cannot."""

import numpy as np
import pytest

from peeropt_core.algorithms.baselines import CLASSES
from peeropt_core.errors import InputError
from tests.support.baselines import CASES, VARIANTS
from tests.support.matrix_forms import Whole
from tests.support.ratings import Dense, make_ratings, matrix_of, trace_ball, trace_norm
from tests.support.simulation import make_shards, simulated

LINEAR = {
    name: case
    for name, case in (CASES | VARIANTS).items()
    if case.sections["problem"].get("constraint") != "trace-ball"
}
EXACT = ["extra", "nids", "diging", "d-admm", "dl-admm", "esdacd"]


def assert_optimal(result, shards, problem, tolerance):
    whole = Whole(shards, **problem)
    excess = whole.objective(result.points[result.last.iteration])
    excess -= whole.objective(whole.optimum())
    assert result.status == "converged"
    assert -1e-12 <= excess <= tolerance * whole.objective(np.zeros(whole.size))


def test_every_baseline_has_a_case():
    assert CASES.keys() == CLASSES.keys()


@pytest.mark.parametrize("name", LINEAR)
def test_a_baseline_reaches_the_pooled_optimum(name):
    shards, sections = LINEAR[name]
    result = simulated(shards, **sections)
    assert_optimal(result, shards, sections["problem"], sections["stop"]["tolerance"])


@pytest.mark.parametrize("name", EXACT)
@pytest.mark.parametrize(("topology", "agents"), [("ring", 1), ("star", 6), ("complete", 5)])
def test_defaults_cope_with_any_graph_and_a_shard_on_another_scale(name, topology, agents):
    shards = make_shards("logistic", sizes=(30,) * agents, features=3)
    shards[-1] = 3 * shards[-1][0], shards[-1][1]
    problem = {"loss": "logistic", "l2": 0.1, "intercept": False}
    result = simulated(
        shards, problem=problem, network={"topology": topology}, algorithm={"name": name}
    )
    assert_optimal(result, shards, problem, 1e-6)


@pytest.mark.parametrize("name", ["pg-extra", "nids", "d-admm", "dl-admm"])
def test_the_proximal_baselines_find_the_first_principal_component(name):
    shards = [(X * [3, 1, 1], None) for X, _ in make_shards(features=3)]
    result = simulated(
        shards,
        problem={"loss": "pca", "constraint": "l2-ball", "radius": 1},
        algorithm={"name": name},
    )
    first = np.linalg.svd(np.vstack([X for X, _ in shards]))[2][0]
    assert result.status == "converged"
    assert abs(result.model.coef @ first) == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("name", ["auto", "pg-extra"])
def test_the_first_component_is_found_where_each_agent_has_another(name):
    rng = np.random.default_rng(1)
    scales = 1.0 + 2.5 * np.eye(5).repeat(2, axis=0) + [0.6, 0, 0, 0, 0]
    shards = [(rng.standard_normal((30, 5)) * scale, None) for scale in scales]
    problem = {"loss": "pca", "constraint": "l2-ball", "radius": 1}
    result = simulated(shards, problem=problem, algorithm={"name": name})
    first = np.linalg.svd(np.vstack([X for X, _ in shards]))[2][0]
    assert result.status == "converged"
    assert abs(result.model.coef @ first) == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("name", ["extra", "nids", "diging", "factorization"])
def test_too_long_a_step_ends_as_diverged(name):
    shards, sections = CASES[name]
    algorithm = {**sections["algorithm"], "step": 50.0}
    result = simulated(shards, **{**sections, "algorithm": algorithm})
    assert (result.status, result.model) == ("diverged", None)


@pytest.mark.parametrize(
    ("algorithm", "problem", "reason"),
    [
        ({"name": "extra"}, {"loss": "squared", "l1": 0.1}, "without l1 penalty.*pg-extra"),
        ({"name": "sfw"}, {"loss": "squared", "constraint": "box", "radius": 1}, "one agent"),
        ({"name": "esdacd"}, {"loss": "logistic", "l2": 0.1}, "no intercept"),
        ({"name": "esdacd"}, {"loss": "squared"}, "too few independent rows"),
        ({"name": "factorization", "rank": 2}, {"loss": "squared"}, "a matrix to complete"),
    ],
)
def test_a_problem_that_does_not_fit_is_refused(algorithm, problem, reason):
    with pytest.raises(InputError, match=reason):
        simulated(make_shards(problem["loss"], (20, 3)), problem=problem, algorithm=algorithm)


def test_dpg_reaches_the_optimum_on_ratings():
    shards, sections = VARIANTS["dpg on ratings"]
    result, dense = (
        simulated(shards, **sections),
        Dense(shards, (9, 12), sections["problem"]["radius"]),
    )
    assert result.status == "converged"
    assert dense.objective(matrix_of(result.model, (9, 12))) - dense.optimum() <= result.last.gap


def test_dpg_refuses_a_matrix_that_is_too_large_to_form():
    diagonal = np.arange(1500).repeat(2).reshape(-1, 2), np.arange(1500.0)
    with pytest.raises(InputError, match=r"1,500 by 1,500 is beyond its limit.*Use defw"):
        simulated([diagonal], problem=trace_ball(1), algorithm={"name": "dpg"})


def factorized(shards, radius, **options):
    return simulated(
        shards,
        problem=trace_ball(radius, intercept=False),
        algorithm={"name": "factorization", **options},
        stop={"max_iterations": 250},
    )


@pytest.mark.parametrize("by_column", [True, False])
def test_factorization_recovers_the_unseen_entries_given_the_rank(by_column):
    truth, shards = make_ratings(2, shape=(30, 14), rank=1, seen=0.8, by_column=by_column)
    result = factorized(shards, 1.1 * trace_norm(truth), rank=1)
    assert result.status == "converged"
    np.testing.assert_allclose(matrix_of(result.model, truth.shape), truth, atol=0.1)


def test_factorization_is_not_converged_outside_the_ball_however_well_it_fits():
    truth, shards = make_ratings(rank=1, by_column=True)
    result = factorized(shards, 0.5 * trace_norm(truth), rank=1)
    assert result.last.objective < 1e-6
    assert result.status == "max_iterations"


def test_factorization_is_not_converged_with_too_low_a_rank():
    truth, shards = make_ratings(rank=3, by_column=True)
    result = factorized(shards, 2 * trace_norm(truth), rank=1)
    assert result.status == "max_iterations"
    assert result.last.gap == pytest.approx(result.last.objective)


@pytest.mark.parametrize(("options", "reason"), [({}, "algorithm.rank"), ({"rank": 10}, "most 9")])
def test_factorization_needs_a_rank_that_the_matrix_can_have(options, reason):
    with pytest.raises(InputError, match=reason):
        factorized(make_ratings()[1], 1, **options)
