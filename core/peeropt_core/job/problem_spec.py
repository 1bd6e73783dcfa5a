"""The job's [problem] section, and the kinds of problem that it can describe."""

from abc import ABC, abstractmethod
from enum import Enum
from typing import Annotated, ClassVar, Literal, TypeAlias

import msgspec

from peeropt_core.constraints import CONSTRAINTS, Constraint
from peeropt_core.data.spec import Task
from peeropt_core.errors import InputError
from peeropt_core.job_section import NonNegative, Positive, Section
from peeropt_core.losses import LOSSES, Loss
from peeropt_core.registry import Registry

Tuned: TypeAlias = Literal["cv"]  # in place of a number: cross-validation chooses it
_TUNABLE = ("l1", "l2", "radius")
_FOLDS, _MAX_FOLDS = 5, 20  # an agent holds its rows once for each fold


class Need(Enum):
    """What an algorithm may need beyond a gradient. The values complete "it needs …"."""

    PROX = "a problem with a proximal step"
    VALUES = "a smooth objective whose value each agent can compute"
    ORACLE = "a bounded constraint and no l1 penalty"
    HESSIAN = "a convex loss with a second derivative"
    SMOOTH = "a problem without l1 penalty or constraint"
    ROWS = "a sum over the rows that agents hold"
    RATINGS = "a matrix to complete"
    DUAL = "a problem that is solved through its dual"


class ProblemSpec(Section, frozen=True):
    loss: str
    l1: NonNegative | Tuned = 0.0
    l2: NonNegative | Tuned = 0.0
    intercept: bool | None = None
    constraint: str | None = None
    radius: Positive | Tuned | None = None
    scale: Positive | None = None
    power: float | None = None
    errors: Literal["classical", "robust", "none"] = "classical"
    biases: bool | Positive = False
    folds: Annotated[int, msgspec.Meta(ge=2, le=_MAX_FOLDS)] = _FOLDS
    path: Annotated[tuple[Positive, ...], msgspec.Meta(min_length=1, max_length=1000)] | None = None

    def __post_init__(self) -> None:
        shaping = LOSSES[self.loss].job_keys if self.loss in LOSSES.built_in else Loss.job_keys
        for key in ("scale", "power"):
            if getattr(self, key) is not None and key not in shaping:
                raise InputError(f"The {self.loss} loss has no {key}. Remove problem.{key}.")
        if self.power is not None and not 1 < self.power < 2:
            raise InputError(
                f"problem.power must lie between 1 and 2, not at {self.power:g}. The powers 0, 1 "
                "and 2 are the squared, poisson and gamma losses."
            )
        self.kind.check(self)
        if self.biases and Need.RATINGS not in self.offers:
            raise InputError("problem.biases is for ratings, with the constraint trace-ball.")
        self._check_tuning()

    def _check_tuning(self) -> None:
        if sum(getattr(self, key) == "cv" for key in _TUNABLE) > 1:
            raise InputError('Only one of problem.l1, l2 and radius may be "cv".')
        if self.tuned and not (self.kind.cross_validates and self.task.has_target):
            raise InputError(
                f'problem.{self.tuned} = "cv" is for linear models with a target. Give a number.'
            )
        if not self.tuned and (self.folds != _FOLDS or self.path):
            raise InputError('problem.folds and path need a key that is "cv": l1, l2 or radius.')

    @property
    def tuned(self) -> str:
        """The key that cross-validation chooses, or nothing."""
        return next((key for key in _TUNABLE if getattr(self, key) == "cv"), "")

    def with_value(self, key: str, value: float) -> "ProblemSpec":
        """The problem of an ordinary fit, with a number for that key."""
        return msgspec.structs.replace(self, **{key: value}, folds=_FOLDS, path=None)

    def make_loss(self) -> Loss:
        shape = {} if self.power is None else {"power": self.power}
        return LOSSES[self.loss](self.scale or 1.0, **shape)

    def make_constraint(self) -> Constraint | None:
        if self.constraint is None:
            return None
        kind = CONSTRAINTS[self.constraint]
        return kind(float(self.radius or kind.default_radius or 1.0))

    def check_classes(self, classes: int) -> None:
        if classes > 2 and not LOSSES[self.loss].multiclass:
            raise InputError(
                f"The {self.loss} loss fits two classes, but the labels have {classes}. "
                "Use logistic."
            )

    @property
    def kind(self) -> "ProblemKind":
        return problem_kind(self.loss, self.constraint)

    @property
    def task(self) -> Task:
        return self.kind.task(self.loss)

    @property
    def convex(self) -> bool:
        return self.kind.convex(self)

    @property
    def has_intercept(self) -> bool:
        return self.kind.default_intercept(self) if self.intercept is None else self.intercept

    @property
    def offers(self) -> frozenset[Need]:
        return self.kind.offers(self)


class ProblemKind(ABC):
    """What is known of a problem from the job alone, before any data is read."""

    # The `Problem` that agents open, as "module:class". Checking a job does not import it.
    problem: ClassVar[str]
    # Names that mean this kind of problem, and are not a row's loss or a vector's constraint.
    own_losses: ClassVar[tuple[str, ...]] = ()
    own_constraints: ClassVar[tuple[str, ...]] = ()
    # Whether every agent holds rows of one model, so that it keeps its shape if one leaves.
    split_by_rows: ClassVar[bool] = True
    # If not, `problem` names a coroutine of (site, net) that needs no algorithm.
    fits_model: ClassVar[bool] = True
    takes_intercept: ClassVar[bool] = True  # if not, a formula only gives it its columns
    cross_validates: ClassVar[bool] = False  # if so, `problem` is a LinearProblem
    first_choice: ClassVar[str] = "lbfgs"  # the algorithm that `auto` takes, where it fits

    def claims(self, loss: str, constraint: str | None) -> bool:
        return loss in self.own_losses or constraint in self.own_constraints

    @abstractmethod
    def check(self, spec: ProblemSpec) -> None:
        """Refuse keys that do not go together."""

    @abstractmethod
    def offers(self, spec: ProblemSpec) -> frozenset[Need]: ...

    def task(self, loss: str) -> Task:
        return LOSSES[loss].task

    def convex(self, spec: ProblemSpec) -> bool:
        return LOSSES[spec.loss].convex

    def has_smoothness(self, spec: ProblemSpec) -> bool:
        """Whether the gradient has a Lipschitz constant, from which a fixed step can be derived."""
        return True

    def default_intercept(self, spec: ProblemSpec) -> bool:
        return False


# The first that claims a job takes it, and the linear model claims all.
PROBLEMS: Registry[type[ProblemKind]] = Registry(
    "problem",
    "peeropt.problems",
    {
        "basis-pursuit": "peeropt_core.problems.basis_pursuit.kind:BasisPursuitKind",
        "objective": "peeropt_core.problems.objective.kind:ObjectiveKind",
        "completion": "peeropt_core.problems.completion.kind:CompletionKind",
        "description": "peeropt_core.problems.description.kind:DescriptionKind",
        "linear": "peeropt_core.problems.linear.kind:LinearKind",
    },
)


def problem_kind(loss: str, constraint: str | None = None) -> ProblemKind:
    return next(kind for kind in _kinds() if kind.claims(loss, constraint))


def check_loss(name: str) -> None:
    """Refuse a name that is no row's loss, and suggest the closest of any kind of problem."""
    LOSSES.check(name, also=[loss for kind in _kinds() for loss in kind.own_losses])


def check_constraint(name: str) -> None:
    CONSTRAINTS.check(name, also=[own for kind in _kinds() for own in kind.own_constraints])


def _kinds() -> list[ProblemKind]:
    return [PROBLEMS[name]() for name in PROBLEMS.names()]
