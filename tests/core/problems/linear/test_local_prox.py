import numpy as np
import pytest
from scipy import sparse

from peeropt_core.problems.feature_matrix import Features
from tests.support.iterates import by_hand
from tests.support.matrix_forms import Whole
from tests.support.simulation import make_shards, plan_of


def opened(shards, problem):
    async def work(algorithm):
        return algorithm.problem

    return by_hand(plan_of(shards, problem=problem, algorithm={"name": "walkman"}), work)[0]


@pytest.mark.parametrize("rows", [6, 40], ids=["wide", "tall"])
@pytest.mark.parametrize("shifted", [False, True], ids=["dense", "sparse-and-shifted"])
def test_least_squares_is_solved_exactly(rows, shifted):
    shards, spec = make_shards(sizes=[rows, 9], features=15), {"loss": "squared", "l2": 0.3}
    problem, v = opened(shards, spec), np.linspace(-1, 1, 16)
    if shifted:
        problem.A = Features(sparse.csr_array(problem.A.X + v), v)
    y = problem.local_prox(0.2)(v, v)
    slope = Whole(shards, **spec).local_gradient(0, y) + 0.2 * (y - v)
    np.testing.assert_allclose(slope, 0, atol=1e-10)


@pytest.mark.parametrize(("loss", "beta"), [("logistic", 1e-3), ("logistic", 5), ("sigmoid", 1)])
def test_each_inner_solve_gains_two_digits_on_its_guess(loss, beta):
    shards, spec = make_shards(loss), {"loss": loss}
    solve, whole = opened(shards, spec).local_prox(beta), Whole(shards, **spec)
    y = v = np.linspace(-3, 3, 8)
    for _ in range(3):
        guess, y = y, solve(v, y)
        before, after = (whole.local_gradient(0, u) + beta * (u - v) for u in (guess, y))
        assert np.linalg.norm(after) <= 1e-2 * np.linalg.norm(before) + 1e-13
