"""What a loss is: a function of one row's score z = a·w + b and its target y."""

from abc import ABC, abstractmethod
from enum import Enum
from typing import ClassVar

import numpy as np

from peeropt_core.arrays import Vector
from peeropt_core.data.spec import Task
from peeropt_core.errors import InputError


class Link(Enum):
    """What a score is of the target's mean. It is stored with the model."""

    IDENTITY = "identity"
    LOG = "log"
    LOGIT = "logit"  # the scores of classes are log-odds


class TargetRange(Enum):
    """The targets that a loss is defined on. The values complete "it needs targets that are …"."""

    REAL = "numbers"
    NONNEGATIVE = "zero or more"
    POSITIVE = "above zero"

    def excludes(self, y: Vector) -> int:
        """How many of y lie outside."""
        if self is TargetRange.REAL:
            return 0
        return int(np.count_nonzero(y <= 0 if self is TargetRange.POSITIVE else y < 0))


class LossTraits(ABC):  # noqa: B024 (its subclasses have the abstract methods)
    """What a job may ask of anything that `problem.loss` names: a `Loss` or an `Objective`."""

    task: ClassVar[Task] = Task.REGRESSION
    convex: ClassVar[bool] = False  # a promise, on which a proved gap rests
    quadratic: ClassVar[bool] = False  # whether it is ½(z − y)²
    hazard: ClassVar[bool] = False  # whether the target is the time to an event
    multiclass: ClassVar[bool] = False  # whether it extends to more than two classes
    job_keys: ClassVar[tuple[str, ...]] = ("scale",)  # the keys of [problem] that shape it


class Loss(LossTraits):
    """Every method maps arrays of scores and targets, each (rows,), to one value per row.

    For two classes y is ±1. The proofs rest on `convex` and on `lower_bound`. The bound of a
    user's loss is tested on every row, and lowered where it does not hold.
    """

    smoothness: float = 1.0  # a bound on the second derivative's size; inf if there is none
    concave: ClassVar[bool] = False  # if so, gossip methods take shorter steps
    link: ClassVar[Link] = Link.IDENTITY
    target_range: ClassVar[TargetRange] = TargetRange.REAL

    def __init__(self, scale: float = 1.0) -> None:
        self.scale = scale

    @abstractmethod
    def value(self, z: Vector, y: Vector) -> Vector: ...

    @abstractmethod
    def derivative(self, z: Vector, y: Vector) -> Vector: ...

    def curvature(self, z: Vector, y: Vector) -> Vector:
        """The second derivative. Optional: only Newton steps and standard errors need it."""
        raise NotImplementedError

    def lower_bound(self, y: Vector) -> Vector:
        """What the loss of each row never falls below, whatever its score."""
        return np.zeros(len(y))

    def dual(self, z: Vector, y: Vector, s: Vector) -> Vector:
        """A lower bound on −ℓ*(s·ℓ′(z)) for s in [0, 1]. This one holds as −ℓ* is concave."""
        tangent = self.value(z, y) - z * self.derivative(z, y)
        return s * tangent + (1.0 - s) * self.lower_bound(y)

    @classmethod
    def has_curvature(cls) -> bool:
        return cls.curvature is not Loss.curvature

    @classmethod
    def check_targets(cls, y: Vector, source: str) -> None:
        """Refuse targets outside the loss's range. `source` names where they come from."""
        if outside := cls.target_range.excludes(y):
            need = f"The loss needs targets that are {cls.target_range.value}"
            remedy = "Correct the data, or choose another loss."
            count = f"{outside:,} that {'is' if outside == 1 else 'are'} not"
            raise InputError(
                f"{need}, but {source} has {count}. {remedy}", f"{need}, but some are not. {remedy}"
            )
