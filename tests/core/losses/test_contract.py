import numpy as np
import pytest
from scipy import optimize, special

from peeropt_core.data.spec import Task
from peeropt_core.losses import LOSSES, Logistic, Loss, Multinomial, Squared
from peeropt_core.losses.regression import Huber
from peeropt_core.losses.tweedie import Gamma, Poisson

H = 1e-5
Z = np.linspace(-6, 6, 241)


def targets(loss):
    values = np.random.default_rng(0).standard_normal(len(Z))
    return np.sign(values) if loss.task is Task.CLASSIFICATION else values


def slope(function, z, y, direction=1.0):
    return (function(z + H * direction, y) - function(z - H * direction, y)) / (2 * H)


BOUNDED = [name for name in LOSSES.built_in if np.isfinite(LOSSES[name].smoothness)]


@pytest.mark.parametrize("name", BOUNDED)
def test_derivatives_match_finite_differences(name):
    loss = LOSSES[name](0.7)
    y = targets(loss)
    assert loss.derivative(Z, y) == pytest.approx(slope(loss.value, Z, y), abs=1e-7)
    second = slope(loss.derivative, Z, y)
    assert 0.9 * loss.smoothness < np.abs(second).max() <= loss.smoothness + 1e-7
    assert loss.convex == (second.min() >= 0) == loss.has_curvature()
    if loss.convex:
        assert loss.curvature(Z, y) == pytest.approx(second, abs=1e-7)


@pytest.mark.parametrize("name", LOSSES.built_in)
def test_huge_scores_do_not_overflow(name):
    loss, z, y = LOSSES[name](), np.array([-1e6, 1e6]), np.ones(2)
    with np.errstate(over="raise", invalid="raise", divide="raise"):
        assert np.isfinite([loss.value(z, y), loss.derivative(z, y)]).all()


def test_multinomial_is_the_cross_entropy_of_a_softmax():
    z, y = 3 * np.random.default_rng(0).standard_normal((40, 4)), np.tile(np.eye(4), (10, 1))
    loss = Multinomial()
    assert loss.value(z + 1e3, y) == pytest.approx(-special.log_softmax(z, axis=1)[y == 1])
    for k, axis in enumerate(np.eye(4)):
        first, second = slope(loss.value, z, y, axis), slope(loss.derivative, z, y, axis)
        assert loss.derivative(z, y)[:, k] == pytest.approx(first, abs=1e-8)
        assert loss.curvature(z, y)[:, k] == pytest.approx(second[:, k], abs=1e-8)


def test_multinomial_keeps_its_precision_on_a_row_that_is_fitted_well():
    z, y = np.array([[50.0, 0.0, 0.0]]), np.array([[1.0, 0.0, 0.0]])
    assert Multinomial().derivative(z, y)[0] * np.exp(50) == pytest.approx([-2, 1, 1])
    assert Multinomial().curvature(z, y)[0] * np.exp(50) == pytest.approx([2, 1, 1])


@pytest.mark.parametrize("loss", [Squared(), Logistic(), Huber(0.5), Poisson(), Gamma()])
@pytest.mark.parametrize(("z", "s"), [(-2.0, 1.0), (0.3, 0.5), (3.0, 0.05)])
def test_the_dual_is_minus_the_conjugate_and_the_default_is_no_more(loss, z, s):
    z, y, s = np.array([z]), np.full(1, 2.5 if loss.task is Task.REGRESSION else 1.0), np.array([s])
    theta = s * loss.derivative(z, y)
    least = optimize.minimize_scalar(lambda u: (loss.value(np.array([u]), y) - theta * u)[0]).fun
    assert loss.dual(z, y, s)[0] == pytest.approx(least, abs=1e-9)
    assert Loss.dual(loss, z, y, s)[0] <= least + 1e-9
