import numpy as np
import pytest
from scipy.optimize import linprog

from peeropt.experiments import synthetic_data
from peeropt_core.errors import InputError
from tests.support.epochs import epoch
from tests.support.simulation import plan_of, simulated

PROBLEM = {"loss": "basis-pursuit"}
SIGNAL = np.zeros(45)
SIGNAL[[2, 7, 40]] = 1.0, -0.8, 0.6
A = np.random.default_rng(0).standard_normal((20, 45))
Y = A @ SIGNAL
SHARDS = [(block, Y) for block in np.hsplit(A, 3)]


def least_norm(A, y):
    return linprog(np.ones(2 * A.shape[1]), A_eq=np.hstack([A, -A]), b_eq=y).fun


def test_dgd_follows_the_papers_iteration_and_each_agent_gives_its_own_part():
    result = simulated(
        SHARDS,
        problem={**PROBLEM, "scale": 3.0},
        algorithm={"name": "dgd", "step": 0.004},
        stop={"tolerance": 0, "max_iterations": 200},
    )
    blocks, X = np.array(np.hsplit(A, 3)), np.zeros((3, 20))
    for _ in range(201):
        scores = np.einsum("ipq,ip->iq", blocks, X)
        w = 3.0 * (scores - np.clip(scores, -1, 1))
        X = result.W @ X - 0.004 * (np.einsum("ipq,iq->ip", blocks, w) - Y / 3)
    assert w.any()
    np.testing.assert_allclose(result.model.coef, w.ravel(), atol=1e-10)


@pytest.mark.parametrize(("columns", "target"), [(1, 1), (1e-4, 1), (1e3, 1e-5)])
def test_the_signal_is_recovered_and_certified_in_any_units(columns, target):
    shards = [(columns * block, target * y) for block, y in SHARDS]
    result = simulated(shards, problem=PROBLEM, stop={"tolerance": 1e-8, "check_every": 200})
    assert result.status == "converged"
    np.testing.assert_allclose(result.model.coef * columns / target, SIGNAL, atol=1e-6)
    optimum = least_norm(A, Y) * target / columns
    assert result.last.scale <= optimum
    assert all(now.objective - optimum <= now.gap for now in result.outcome.history)


def test_a_small_norm_that_misses_the_equations_is_not_converged():
    result = simulated(SHARDS, problem=PROBLEM, stop={"max_iterations": 100})
    miss = np.linalg.norm(A @ result.model.coef - Y) / np.linalg.norm(Y)
    assert result.last.objective < least_norm(A, Y)
    assert result.status == "max_iterations"
    assert result.last.gap >= miss * result.last.scale * (1 - 1e-12)


def test_too_small_a_gamma_fits_the_equations_but_is_not_converged():
    stop = {"max_iterations": 1000, "check_every": 500}
    result = simulated(SHARDS, problem={**PROBLEM, "scale": 0.05}, stop=stop)
    np.testing.assert_allclose(A @ result.model.coef, Y, atol=1e-3)
    assert result.status == "max_iterations"
    assert 0.1 < result.last.objective - least_norm(A, Y) <= result.last.gap


def survivors(members, limit):
    stop = {"tolerance": 1e-6, "max_iterations": limit, "check_every": 200}
    plan = plan_of(SHARDS, problem=PROBLEM, stop=stop)
    return epoch(plan, members, epoch(plan, [0, 1, 2], stop_at=200), schema_of=[0, 1, 2])


def test_a_lost_agents_columns_get_zero_and_the_others_explain_the_target():
    result = survivors([0, 2], 20_000)
    assert result.status == "converged"
    np.testing.assert_allclose(result.model.coef, SIGNAL, atol=1e-4)


def test_survivors_who_cannot_fit_the_target_run_out_of_iterations():
    result = survivors([1], 1000)
    assert result.status == "max_iterations"
    assert not result.model.coef[:15].any()
    assert result.history[-1].gap > 0.1 * result.history[-1].scale


def test_a_target_of_zeros_needs_no_iteration():
    result = simulated([(block, 0 * y) for block, y in SHARDS], problem=PROBLEM)
    assert (result.status, result.last.iteration) == ("converged", 0)
    assert not result.model.coef.any()


@pytest.mark.parametrize(
    ("factor", "sections", "reason"),
    [
        (0, {}, "no solution"),
        (1e200, {}, "overflow"),
        (1, {"data": {"standardize": True}}, "as they are given"),
        (1, {"algorithm": {"name": "p2d2"}}, r"These would: dgd\."),
    ],
)
def test_what_cannot_be_solved_is_refused(factor, sections, reason):
    with pytest.raises(InputError, match=reason):
        simulated([(factor * block, y) for block, y in SHARDS], problem=PROBLEM, **sections)


@pytest.mark.slow
def test_the_papers_signal_is_recovered():
    data = synthetic_data.basis_pursuit(agents=10)
    result = simulated(data.shards, problem=PROBLEM, stop={"tolerance": 1e-8, "check_every": 500})
    assert result.status == "converged"
    np.testing.assert_allclose(result.model.coef, data.truth, atol=1e-6)
