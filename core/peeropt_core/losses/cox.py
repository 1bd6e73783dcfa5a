"""Proportional hazards."""

import math

from peeropt_core.arrays import Vector
from peeropt_core.losses.base import Link, Loss, TargetRange
from peeropt_core.losses.tweedie import capped_exp


class Cox(Loss):
    """exp(z) − yz, where y is 1 for an event and z is the log of a row's cumulative hazard.

    That is the score plus the log of the site's baseline, which depends on all its rows. The job's
    target is the time, which only orders them. `stratified.cox` puts the two together.
    """

    convex = True
    smoothness = math.inf
    link = Link.LOG
    hazard = True
    target_range = TargetRange.NONNEGATIVE
    job_keys = ()

    def value(self, z: Vector, y: Vector) -> Vector:
        return capped_exp(z) - y * z

    def derivative(self, z: Vector, y: Vector) -> Vector:
        return capped_exp(z) - y

    def curvature(self, z: Vector, y: Vector) -> Vector:
        return capped_exp(z)
