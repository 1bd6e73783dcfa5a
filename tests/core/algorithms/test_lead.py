import numpy as np
import pytest

from peeropt_core.algorithms.quantizer import Quantizer
from peeropt_core.errors import InputError
from tests.support.iterates import assert_follows, traced
from tests.support.matrix_forms import Whole, stream
from tests.support.simulation import make_shards, simulated

SHARDS = make_shards("logistic")
RIDGE = {"loss": "logistic", "l2": 0.05}


def rounded(V, bits, t):
    if bits == 64:
        return V
    unit = abs(V).max(axis=1, keepdims=True) / (2 ** (bits - 1) - 1)
    return unit * np.floor(V / unit + [stream(t, i).random(V.shape[1]) for i in range(len(V))])


@pytest.mark.parametrize(
    ("problem", "bits"),
    [
        (RIDGE, 4),
        (RIDGE, 64),
        (RIDGE | {"l1": 0.03}, 2),
        (RIDGE | {"constraint": "l1-ball", "radius": 0.5}, 8),
    ],
)
def test_lead_follows_its_matrix_form(problem, bits):
    eta, gamma, a = 0.4, 0.6, 0.3
    run = traced(
        SHARDS, problem, 25, name="lead", bits=bits, step=eta, dual_step=gamma, memory_step=a
    )
    whole = Whole(SHARDS, **problem)
    X, D, H, iterates = whole.zeros(), whole.zeros(), whole.zeros(), []
    for t in range(1, 26):
        U = X - eta * whole.gradients(X)
        Y = H + rounded(U - eta * D - H, bits, t)
        H = (1 - a) * H + a * Y
        D = D + gamma * (Y - run.W @ Y) / (2 * eta)
        X = whole.prox(U - eta * D, eta)
        iterates.append(X)
    assert_follows(run, iterates)


@pytest.mark.parametrize("bits", [2, 4])
@pytest.mark.parametrize("size", [5, 600])
def test_rounding_is_unbiased_and_within_its_stated_error(bits, size):
    quantizer, rng = Quantizer(size, bits), np.random.default_rng(0)
    v = rng.standard_normal(size) * (np.arange(size) // 256 != 1)  # the second block is zero
    errors = np.array([quantizer.expand(*quantizer.compress(v, rng)) - v for _ in range(400)])
    mean_square = (errors**2).sum(axis=1).mean()
    assert 0 < mean_square <= quantizer.error * v @ v
    assert (errors.mean(axis=0) ** 2).sum() < 5 * mean_square / 400


@pytest.mark.slow
def test_fewer_bits_reach_the_same_optimum_for_fewer_bytes():
    shards = make_shards(sizes=(150,) * 4, features=123)
    problem = {"loss": "squared", "l1": 0.02, "l2": 1.0}
    optimum, sent = Whole(shards, **problem).optimum(), {}
    for bits in (2, 4, 64):
        algorithm, stop = {"name": "lead", "bits": bits}, {"tolerance": 1e-12, "check_every": 100}
        run = simulated(shards, problem=problem, algorithm=algorithm, stop=stop)
        assert run.points[run.last.iteration] == pytest.approx(optimum, abs=1e-5)
        sent[bits] = run.outcome.cost.bytes[0] / run.last.iteration
    assert sent[2] < sent[4] < sent[64] / 6


@pytest.mark.parametrize("bits", [0, 1, 17, 32])
def test_other_widths_are_refused(bits):
    with pytest.raises(InputError, match="Give 2 to 16, or 64"):
        simulated(SHARDS, problem=RIDGE, algorithm={"name": "lead", "bits": bits})
