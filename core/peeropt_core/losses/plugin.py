"""A user's loss, seen only through the members that the manual describes.

Its other members are the user's own, also where `Loss` has one of the same name: a method called
`quadratic` must not make it least squares.
"""

from functools import cache

from peeropt_core.arrays import Vector
from peeropt_core.losses.base import Loss


@cache
def by_its_interface(kind: type[Loss]) -> type[Loss]:
    """A loss that computes as `kind` does, and has the defaults of `Loss` for all else."""

    class PluginLoss(Loss):
        task, convex = kind.task, kind.convex

        def __init__(self, scale: float = 1.0) -> None:
            super().__init__(scale)
            self._own = own = kind(scale)
            # Its constructor may have set these.
            vars(self).update(smoothness=own.smoothness, convex=own.convex)

        def value(self, z: Vector, y: Vector) -> Vector:
            return self._own.value(z, y)

        def derivative(self, z: Vector, y: Vector) -> Vector:
            return self._own.derivative(z, y)

        def curvature(self, z: Vector, y: Vector) -> Vector:
            return self._own.curvature(z, y)

        def dual(self, z: Vector, y: Vector, s: Vector) -> Vector:
            return super().dual(z, y, s) if kind.dual is Loss.dual else self._own.dual(z, y, s)

        @classmethod
        def has_curvature(cls) -> bool:
            return kind.has_curvature()

    return PluginLoss
