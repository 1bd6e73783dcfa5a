"""Which keys a linear model takes, and what it then offers an algorithm."""

import math

from peeropt_core.data.spec import Task
from peeropt_core.errors import InputError
from peeropt_core.job.problem_spec import (
    Need,
    ProblemSpec,
    check_loss,
)
from peeropt_core.losses import LOSSES
from peeropt_core.problems.rows_kind import RowsKind, bounded


class LinearKind(RowsKind):
    problem = "peeropt_core.problems.linear.problem:LinearProblem"
    first_choice = "newton"
    cross_validates = True

    def claims(self, loss: str, constraint: str | None) -> bool:
        return True

    def check(self, spec: ProblemSpec) -> None:
        check_loss(spec.loss)
        super().check(spec)
        if spec.task is Task.UNSUPERVISED and not bounded(spec):
            raise InputError(
                f"The {spec.loss} loss has no minimum without a bounded constraint. "
                "Use l2-ball or nonnegative-ball."
            )

    def offers(self, spec: ProblemSpec) -> frozenset[Need]:
        curved = spec.convex and LOSSES[spec.loss].has_curvature()
        return super().offers(spec) | ({Need.HESSIAN} if curved else set())

    def task(self, loss: str) -> Task:
        check_loss(loss)
        return super().task(loss)

    def has_smoothness(self, spec: ProblemSpec) -> bool:
        return spec.make_loss().smoothness < math.inf

    def default_intercept(self, spec: ProblemSpec) -> bool:
        return spec.constraint is None
