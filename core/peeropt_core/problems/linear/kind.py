"""Which keys a linear model takes, and what it then offers an algorithm."""

import math

from peeropt_core.constraints import CONSTRAINTS, Nonnegative
from peeropt_core.data.spec import Task
from peeropt_core.errors import InputError
from peeropt_core.job.problem_spec import (
    Need,
    ProblemKind,
    ProblemSpec,
    check_constraint,
    check_loss,
)
from peeropt_core.losses import LOSSES


class LinearKind(ProblemKind):
    problem = "peeropt_core.problems.linear.problem:LinearProblem"
    first_choice = "newton"

    def claims(self, loss: str, constraint: str | None) -> bool:
        return True

    def check(self, spec: ProblemSpec) -> None:
        check_loss(spec.loss)
        constraint = None
        if spec.constraint is not None:
            check_constraint(spec.constraint)
            constraint = CONSTRAINTS[spec.constraint]
        if spec.radius is not None and constraint in (None, Nonnegative):
            raise InputError("problem.radius needs a bounded problem.constraint, such as l1-ball.")
        if spec.task is Task.UNSUPERVISED and not _bounded(spec):
            raise InputError(
                f"The {spec.loss} loss has no minimum without a bounded constraint. "
                "Use l2-ball or nonnegative-ball."
            )
        if constraint and spec.radius is None and constraint.default_radius is None:
            raise InputError(f"The constraint {spec.constraint} needs problem.radius.")
        if constraint and spec.l1 and not constraint.admits_l1:
            raise InputError(f"The constraint {spec.constraint} cannot be combined with l1.")

    def offers(self, spec: ProblemSpec) -> frozenset[Need]:
        holds = {
            Need.ROWS: True,
            Need.PROX: True,
            Need.VALUES: True,
            Need.ORACLE: _bounded(spec) and not spec.l1,
            Need.HESSIAN: spec.convex and LOSSES[spec.loss].has_curvature(),
            Need.SMOOTH: spec.constraint is None and not spec.l1,
        }
        return frozenset(need for need, held in holds.items() if held)

    def task(self, loss: str) -> Task:
        check_loss(loss)
        return super().task(loss)

    def has_smoothness(self, spec: ProblemSpec) -> bool:
        return spec.make_loss().smoothness < math.inf

    def default_intercept(self, spec: ProblemSpec) -> bool:
        return spec.constraint is None


def _bounded(spec: ProblemSpec) -> bool:
    return spec.constraint is not None and CONSTRAINTS[spec.constraint].has_oracle()
