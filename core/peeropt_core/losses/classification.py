"""Losses for two classes, whose targets are ±1, and for more."""

import numpy as np

from peeropt_core.arrays import Vector
from peeropt_core.data.spec import Task
from peeropt_core.losses.base import Link, Loss
from peeropt_core.losses.family import Dispersion, Family, log_ratio


def _miss(margin: Vector) -> Vector:
    """1/(1 + exp(margin)): the probability given to the wrong class."""
    miss: Vector = 1.0 / (1.0 + np.exp(np.minimum(margin, 700.0)))
    return miss


def _entropy(p: Vector) -> Vector:
    entropy: Vector = -p * np.log(np.maximum(p, 1e-300))
    return entropy


class Logistic(Family):
    """ln(1 + exp(−yz)): the binomial family."""

    task = Task.CLASSIFICATION
    smoothness = 0.25
    link = Link.LOGIT
    multiclass = True

    def value(self, z: Vector, y: Vector) -> Vector:
        margin = y * z
        value: Vector = np.log1p(np.exp(-np.abs(margin))) - np.minimum(margin, 0.0)
        return value

    def derivative(self, z: Vector, y: Vector) -> Vector:
        slope: Vector = y / (-1.0 - np.exp(np.minimum(y * z, 700.0)))  # −y·_miss, in fewer passes
        return slope

    def curvature(self, z: Vector, y: Vector) -> Vector:
        p = _miss(np.abs(z))
        return p * (1.0 - p)

    def dual(self, z: Vector, y: Vector, s: Vector) -> Vector:
        p = s * _miss(y * z)
        return _entropy(p) + _entropy(1.0 - p)

    def log_likelihood(self, z: Vector, y: Vector, weights: Vector, phi: Dispersion) -> Vector:
        return -weights * self.value(z, y)

    def intercept_terms(self, offset: Vector, y: Vector) -> tuple[Vector, Vector]:
        """Exact if the offset is constant. Otherwise they give an intercept to start from."""
        p = _miss(y * offset)
        return np.where(y > 0, p, 0.0), np.where(y > 0, 0.0, p)

    def intercept_from(self, first: float, second: float) -> float:
        return log_ratio(first, second)


class Multinomial(Loss):
    """ln Σ_k exp(z_k) − z_y: `logistic` for K > 2 classes. z and the one-hot y are (rows, K)."""

    task = Task.CLASSIFICATION
    convex = True
    smoothness = 0.5
    link = Link.LOGIT

    def value(self, z: Vector, y: Vector) -> Vector:
        z = z - z.max(axis=1, keepdims=True)
        value: Vector = np.log(np.exp(z).sum(axis=1)) - (z * y).sum(axis=1)
        return value

    def derivative(self, z: Vector, y: Vector) -> Vector:
        # p − y would cancel on the rows that are fitted best.
        wrong = self.probabilities(z) * (1.0 - y)
        derivative: Vector = wrong - y * wrong.sum(axis=1, keepdims=True)
        return derivative

    def curvature(self, z: Vector, y: Vector) -> Vector:
        """The diagonal of each row's Hessian."""
        p = self.probabilities(z)
        others = np.where(p > 0.75, np.where(p > 0.75, 0.0, p).sum(axis=1, keepdims=True), 1.0 - p)
        return p * others

    def dual(self, z: Vector, y: Vector, s: Vector) -> Vector:
        dual: Vector = _entropy(y + s[:, None] * self.derivative(z, y)).sum(axis=1)
        return dual

    @staticmethod
    def probabilities(z: Vector) -> Vector:
        """p, by row. A row's Hessian is diag(p) − ppᵀ."""
        odds = np.exp(z - z.max(axis=1, keepdims=True))
        p: Vector = odds / odds.sum(axis=1, keepdims=True)
        return p


class Sigmoid(Loss):
    """1/(1 + exp(yz))"""

    task = Task.CLASSIFICATION
    smoothness = 1.0 / (6.0 * 3.0**0.5)
    job_keys = ()

    def value(self, z: Vector, y: Vector) -> Vector:
        return _miss(y * z)

    def derivative(self, z: Vector, y: Vector) -> Vector:
        p = _miss(np.abs(z))
        return -y * p * (1.0 - p)
