"""The families with the log link, μ = exp(z), and a variance that is a power of the mean."""

import math
from typing import ClassVar

import numpy as np

from peeropt_core.arrays import Vector
from peeropt_core.losses.base import Link, TargetRange
from peeropt_core.losses.family import Dispersion, Family, log_ratio

# A trial step may reach any score. Up to this exponent, sums of squares still do not overflow.
_MAX_EXPONENT = 300.0
# The terms of the Tweedie density fall off like a normal curve: by 1e-17 at nine deviations.
_DEVIATIONS = 9.0
_TERMS = 128


def capped_exp(exponent: Vector) -> Vector:
    power: Vector = np.exp(np.minimum(exponent, _MAX_EXPONENT))
    return power


def _integral(rate: float, r: Vector) -> Vector:
    """∫ exp(rate·t) dt from 0 to r."""
    return np.expm1(np.minimum(rate * r, _MAX_EXPONENT)) / rate if rate else r


def _log(y: Vector) -> Vector:
    """ln y, and 0 where y is 0."""
    return np.log(np.where(y > 0, y, 1.0))


class Tweedie(Family):
    """V(μ) = μ^power. Between the powers 1 and 2, y is a Poisson sum of gammas, and may be 0."""

    smoothness = math.inf
    link = Link.LOG
    target_range: ClassVar[TargetRange] = TargetRange.NONNEGATIVE
    job_keys: ClassVar[tuple[str, ...]] = ("power",)
    has_dispersion: ClassVar[bool] = True
    power = 1.5

    def __init__(self, scale: float = 1.0, power: float | None = None) -> None:
        super().__init__(scale)
        self.power = power or self.power

    @staticmethod
    def of_power(power: float) -> "Tweedie":
        """The family of any power from 1 to 2, with both ends."""
        return {1.0: Poisson, 2.0: Gamma}.get(power, Tweedie)(power=power)

    def value(self, z: Vector, y: Vector) -> Vector:
        # In terms of ln(μ/y), since the textbook's three terms cancel where y is large.
        p, r = self.power, z - _log(y)
        value: Vector = y ** (2.0 - p) * (_integral(2.0 - p, r) - _integral(1.0 - p, r))
        return value if p == 2.0 else np.where(y > 0, value, capped_exp((2.0 - p) * z) / (2.0 - p))

    def derivative(self, z: Vector, y: Vector) -> Vector:
        observed, expected = self.intercept_terms(z, y)
        return expected - observed

    def curvature(self, z: Vector, y: Vector) -> Vector:
        observed, expected = self.intercept_terms(z, y)
        return (2.0 - self.power) * expected + (self.power - 1.0) * observed

    def information(self, z: Vector, y: Vector) -> Vector:
        return capped_exp((2.0 - self.power) * z)

    def intercept_terms(self, offset: Vector, y: Vector) -> tuple[Vector, Vector]:
        return y * capped_exp((1.0 - self.power) * offset), self.information(offset, y)

    def intercept_from(self, first: float, second: float) -> float:
        return log_ratio(first, second)

    def log_likelihood(self, z: Vector, y: Vector, weights: Vector, phi: Dispersion) -> Vector:
        spread = phi.pearson / weights
        saturated, positive = np.zeros(len(y)), y > 0
        saturated[positive] = self._log_density_at_mean(y[positive], spread[positive])
        return saturated - self.value(z, y) / spread

    def _log_density_at_mean(self, y: Vector, spread: Vector) -> Vector:
        """Dunn and Smyth's series ("Series evaluation of Tweedie exponential dispersion model
        densities"): over the number j of gammas, P(j) times the density of their sum."""
        from scipy.special import gammaln

        p = self.power
        shape, count = (2.0 - p) / (p - 1.0), y ** (2.0 - p) / (spread * (2.0 - p))
        reach = _DEVIATIONS * np.sqrt(count * (p - 1.0)) + 2.0 * _DEVIATIONS
        first = np.maximum(np.floor(count - reach), 1.0)
        # Where the terms are many they vary slowly, and every k-th stands for its neighbours.
        stride = np.ceil((count + reach - first) / _TERMS)
        rate = np.log(count) + shape * np.log(shape * count)
        total = np.full(len(y), -np.inf)
        for term in range(_TERMS + 1):
            j = first + term * stride
            total = np.logaddexp(total, j * rate - gammaln(j + 1.0) - gammaln(j * shape))
        density: Vector = total + np.log(stride / y) - (1.0 + shape) * count
        return density


class Poisson(Tweedie):
    """μ − y − y·ln(μ/y), for counts."""

    power = 1.0
    job_keys = ()
    has_dispersion = False

    def dual(self, z: Vector, y: Vector, s: Vector) -> Vector:
        mean = (1.0 - s) * y + s * capped_exp(z)
        return self.value(_log(mean), y) * (mean > 0) - (mean - y) * _log(mean)

    def log_likelihood(self, z: Vector, y: Vector, weights: Vector, phi: Dispersion) -> Vector:
        from scipy.special import gammaln

        density: Vector = weights * (y * z - capped_exp(z) - gammaln(y + 1.0))
        return density


class Gamma(Tweedie):
    """y/μ − 1 − ln(y/μ), for amounts whose deviation grows in step with their mean."""

    power = 2.0
    target_range = TargetRange.POSITIVE
    job_keys = ()

    def dual(self, z: Vector, y: Vector, s: Vector) -> Vector:
        ratio = (1.0 - s) + s * y * capped_exp(-z)
        return (ratio - 1.0) * (1.0 + _log(y)) - ratio * _log(ratio)

    def _log_density_at_mean(self, y: Vector, spread: Vector) -> Vector:
        from scipy.special import gammaln

        shape = 1.0 / spread
        density: Vector = shape * (np.log(shape) - 1.0) - gammaln(shape) - np.log(y)
        return density
