import numpy as np
import pytest
from scipy import integrate, stats
from sklearn.metrics import mean_tweedie_deviance

from peeropt_core.errors import InputError
from peeropt_core.losses.family import Dispersion
from peeropt_core.losses.tweedie import Gamma, Poisson, Tweedie

H = 1e-6
Z = np.linspace(-3, 3, 40)
FAMILIES = [Poisson(), Tweedie(power=1.2), Tweedie(power=1.9), Gamma()]


def targets(family):
    y = np.random.default_rng(0).poisson(2.0, len(Z)).astype(float)
    return y + 0.3 if isinstance(family, Gamma) else y


@pytest.mark.parametrize("family", FAMILIES)
def test_the_loss_is_half_the_deviance_and_its_derivatives_match(family):
    y = targets(family)
    deviance = mean_tweedie_deviance(y, np.exp(Z), power=family.power)
    assert 2 * family.value(Z, y).mean() == pytest.approx(deviance, rel=1e-12)
    for f, slope in [(family.value, family.derivative), (family.derivative, family.curvature)]:
        assert slope(Z, y) == pytest.approx((f(Z + H, y) - f(Z - H, y)) / (2 * H), abs=1e-6)
    assert family.information(Z, y) == pytest.approx(family.curvature(Z, np.exp(Z)))


@pytest.mark.parametrize("family", FAMILIES)
def test_the_intercept_from_two_sums_has_no_slope(family):
    y = targets(family)
    intercept = family.intercept_from(*(terms.sum() for terms in family.intercept_terms(Z, y)))
    assert family.derivative(Z + intercept, y).sum() == pytest.approx(0, abs=1e-10)


def test_a_huge_count_keeps_its_digits():
    y = np.array([1e12])
    assert Poisson().value(np.log(y) + 1e-6, y)[0] == pytest.approx(0.5, rel=1e-5)


@pytest.mark.parametrize(("power", "phi"), [(1.1, 0.5), (1.5, 2.0), (1.5, 1e-4), (1.7, 0.1)])
def test_the_tweedie_density_has_unit_mass_and_the_right_variance(power, phi):
    def density(y):
        y = np.atleast_1d(y)
        z, ones = np.full(len(y), np.log(3.0)), np.ones(len(y))
        return np.exp(Tweedie(power=power).log_likelihood(z, y, ones, Dispersion(phi)))

    variance = phi * 3.0**power
    y = np.linspace(max(3 - 15 * variance**0.5, 1e-9), 3 + 25 * variance**0.5, 4001)
    at_zero = density(0.0)[0]
    assert at_zero + integrate.simpson(density(y), x=y) == pytest.approx(1, abs=1e-6)
    spread = 9 * at_zero + integrate.simpson((y - 3) ** 2 * density(y), x=y)
    assert spread == pytest.approx(variance, rel=1e-5)


def test_the_gamma_density_is_scipys():
    y, weights = targets(Gamma()), np.linspace(0.5, 2, len(Z))
    expected = stats.gamma.logpdf(y, weights / 0.7, scale=np.exp(Z) * 0.7 / weights)
    assert Gamma().log_likelihood(Z, y, weights, Dispersion(0.7)) == pytest.approx(expected)


@pytest.mark.parametrize(("family", "bad"), [(Poisson, -1.0), (Tweedie, -1.0), (Gamma, 0.0)])
def test_a_target_out_of_range_is_refused(family, bad):
    family.check_targets(np.array([1.0, np.nan]), "a.csv")
    with pytest.raises(InputError, match=r"but a\.csv has 1 that is not"):
        family.check_targets(np.array([1.0, bad]), "a.csv")
