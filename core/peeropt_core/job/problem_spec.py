"""The job's [problem] section, and what such a problem can offer an algorithm."""

from enum import Enum

from peeropt_core.constraints import CONSTRAINTS, Nonnegative
from peeropt_core.data.spec import Task
from peeropt_core.errors import InputError
from peeropt_core.job_section import NonNegative, Positive, Section
from peeropt_core.losses import LOSSES

# These two name whole problems, with their own kind of data, not a row's loss or a vector's set.
BASIS_PURSUIT = "basis-pursuit"
TRACE_BALL = "trace-ball"


class Need(Enum):
    """What an algorithm may need beyond a gradient. The values complete "it needs …"."""

    PROX = "a problem with a proximal step"
    ORACLE = "a bounded constraint and no l1 penalty"
    HESSIAN = "a convex loss with a second derivative"
    SMOOTH = "a problem without l1 penalty or constraint"
    ROWS = "a linear model on agents that hold rows"
    RATINGS = "a matrix to complete"


class ProblemSpec(Section, frozen=True):
    loss: str
    l1: NonNegative = 0.0
    l2: NonNegative = 0.0
    intercept: bool | None = None
    constraint: str | None = None
    radius: Positive | None = None
    scale: Positive | None = None

    def __post_init__(self) -> None:
        if self.scale is not None and self.loss in {*LOSSES.built_in} - {"negated-gaussian"}:
            raise InputError(f"The {self.loss} loss has no scale. Remove problem.scale.")
        if self.loss == BASIS_PURSUIT:
            if self.l1 or self.l2 or self.intercept or self.constraint or self.radius:
                raise InputError("Basis pursuit takes no penalty, intercept or constraint.")
            return
        LOSSES.check(self.loss, also=[BASIS_PURSUIT])
        if self.constraint == TRACE_BALL:
            self._check_completion()
        else:
            self._check_linear()

    def _check_completion(self) -> None:
        if LOSSES[self.loss].task is not Task.REGRESSION:
            raise InputError(f"Ratings take the squared or negated-gaussian loss, not {self.loss}.")
        if self.l1 or self.l2:
            raise InputError("The trace ball takes no l1 or l2 penalty. Lower the radius instead.")
        if self.radius is None:
            raise InputError(f"The constraint {TRACE_BALL} needs problem.radius.")

    def _check_linear(self) -> None:
        kind = None
        if self.constraint is not None:
            CONSTRAINTS.check(self.constraint, also=[TRACE_BALL])
            kind = CONSTRAINTS[self.constraint]
        if self.radius is not None and kind in (None, Nonnegative):
            raise InputError("problem.radius needs a bounded problem.constraint, such as l1-ball.")
        if self.task is Task.UNSUPERVISED and not (kind and kind.has_oracle()):
            raise InputError(
                f"The {self.loss} loss has no minimum without a bounded constraint. "
                "Use l2-ball or nonnegative-ball."
            )
        if kind and self.radius is None and kind.default_radius is None:
            raise InputError(f"The constraint {self.constraint} needs problem.radius.")
        if kind and self.l1 and not kind.admits_l1:
            raise InputError(f"The constraint {self.constraint} cannot be combined with l1.")

    def check_classes(self, classes: int) -> None:
        if classes > 2 and self.loss != "logistic":
            raise InputError(
                f"The {self.loss} loss fits two classes, but the labels have {classes}. "
                "Use logistic."
            )

    @property
    def task(self) -> Task:
        if self.loss == BASIS_PURSUIT:
            return Task.COLUMNS
        return Task.COMPLETION if self.constraint == TRACE_BALL else LOSSES[self.loss].task

    @property
    def convex(self) -> bool:
        return self.loss == BASIS_PURSUIT or LOSSES[self.loss].convex

    @property
    def has_intercept(self) -> bool:
        if self.intercept is not None:
            return self.intercept
        return self.loss != BASIS_PURSUIT and self.constraint in (None, TRACE_BALL)

    @property
    def offers(self) -> frozenset[Need]:
        if self.task is Task.COLUMNS:
            return frozenset()
        if self.task is Task.COMPLETION:
            return frozenset({Need.ORACLE, Need.RATINGS})
        bounded = self.constraint is not None and CONSTRAINTS[self.constraint].has_oracle()
        holds = {
            Need.ROWS: True,
            Need.PROX: True,
            Need.ORACLE: bounded and not self.l1,
            Need.HESSIAN: self.convex and LOSSES[self.loss].has_curvature(),
            Need.SMOOTH: self.constraint is None and not self.l1,
        }
        return frozenset(need for need, held in holds.items() if held)
