"""The losses that are likelihoods: the families of generalised linear models."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from peeropt_core.arrays import Vector
from peeropt_core.losses.base import Loss


@dataclass(frozen=True)
class Dispersion:
    """Two estimates of φ, where a row of weight w has the variance φ·V(μ)/w."""

    pearson: float = 1.0  # Pearson's χ² over the residual degrees of freedom
    mean_deviance: float = 1.0  # the deviance over the rows


class Family(Loss):
    """A loss that is half a row's deviance, so it is zero where the mean meets the target."""

    convex = True
    job_keys: ClassVar[tuple[str, ...]] = ()
    has_dispersion: ClassVar[bool] = False  # whether φ is estimated, and not known to be 1

    def information(self, z: Vector, y: Vector) -> Vector:
        """The curvature's expectation. Under the canonical link it is the curvature itself."""
        return self.curvature(z, y)

    @abstractmethod
    def log_likelihood(self, z: Vector, y: Vector, weights: Vector, phi: Dispersion) -> Vector:
        """Of each row, with every constant. The weights are positive."""

    @abstractmethod
    def intercept_terms(self, offset: Vector, y: Vector) -> tuple[Vector, Vector]:
        """Two terms of each row. `intercept_from` takes their weighted sums."""

    @abstractmethod
    def intercept_from(self, first: float, second: float) -> float:
        """The best model without features; infinite where no intercept is best."""


def log_ratio(first: float, second: float) -> float:
    """ln(first/second), which is infinite if either is zero."""
    if not (first and second):
        return math.inf if first else -math.inf
    return math.log(first) - math.log(second)
