"""Losses of the residual z − y."""

import numpy as np

from peeropt_core.arrays import Vector
from peeropt_core.losses.base import Loss
from peeropt_core.losses.family import Dispersion, Family


class Squared(Family):
    """½(z − y)²: the Gaussian family."""

    quadratic = True
    has_dispersion = True

    def value(self, z: Vector, y: Vector) -> Vector:
        return 0.5 * (z - y) ** 2

    def derivative(self, z: Vector, y: Vector) -> Vector:
        return z - y

    def curvature(self, z: Vector, y: Vector) -> Vector:
        return np.ones_like(z)

    def dual(self, z: Vector, y: Vector, s: Vector) -> Vector:
        theta = s * (z - y)
        return -theta * (0.5 * theta + y)

    def log_likelihood(self, z: Vector, y: Vector, weights: Vector, phi: Dispersion) -> Vector:
        variance = phi.mean_deviance / weights
        density: Vector = -0.5 * ((z - y) ** 2 / variance + np.log(2.0 * np.pi * variance))
        return density

    def intercept_terms(self, offset: Vector, y: Vector) -> tuple[Vector, Vector]:
        return y - offset, np.ones_like(y)

    def intercept_from(self, first: float, second: float) -> float:
        return first / second


class Huber(Loss):
    """½(z − y)² within `scale` of the target, and linear beyond."""

    convex = True

    def value(self, z: Vector, y: Vector) -> Vector:
        slope = self.derivative(z, y)
        return slope * (z - y - 0.5 * slope)

    def derivative(self, z: Vector, y: Vector) -> Vector:
        return np.clip(z - y, -self.scale, self.scale)

    def curvature(self, z: Vector, y: Vector) -> Vector:
        return (np.abs(z - y) <= self.scale).astype(np.float64)

    def dual(self, z: Vector, y: Vector, s: Vector) -> Vector:
        theta = s * self.derivative(z, y)
        return -theta * (0.5 * theta + y)


class NegatedGaussian(Loss):
    """1 − exp(−(z − y)²/scale)"""

    def __init__(self, scale: float = 1.0) -> None:
        super().__init__(scale)
        self.smoothness = 2.0 / scale

    def value(self, z: Vector, y: Vector) -> Vector:
        value: Vector = -np.expm1(-((z - y) ** 2) / self.scale)
        return value

    def derivative(self, z: Vector, y: Vector) -> Vector:
        derivative: Vector = 2.0 / self.scale * (z - y) * np.exp(-((z - y) ** 2) / self.scale)
        return derivative
