"""The loss without a target, whose minimiser is a principal component."""

from peeropt_core.arrays import Vector
from peeropt_core.data.spec import Task
from peeropt_core.losses.base import Loss


class Variance(Loss):
    """−z², whose minimiser on a ball is the first principal component."""

    task = Task.UNSUPERVISED
    concave = True
    smoothness = 2.0
    job_keys = ()

    def value(self, z: Vector, y: Vector) -> Vector:
        return -(z**2)

    def derivative(self, z: Vector, y: Vector) -> Vector:
        return -2.0 * z
