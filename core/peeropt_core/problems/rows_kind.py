"""The penalties and constraints that any problem on rows takes, and what it then offers."""

from peeropt_core.constraints import CONSTRAINTS, Nonnegative
from peeropt_core.errors import InputError
from peeropt_core.job.problem_spec import Need, ProblemKind, ProblemSpec, check_constraint


class RowsKind(ProblemKind):
    """Its `problem` is a `RowsProblem`."""

    def check(self, spec: ProblemSpec) -> None:
        constraint = None
        if spec.constraint is not None:
            check_constraint(spec.constraint)
            constraint = CONSTRAINTS[spec.constraint]
        if spec.radius is not None and constraint in (None, Nonnegative):
            raise InputError("problem.radius needs a bounded problem.constraint, such as l1-ball.")
        if constraint and spec.radius is None and constraint.default_radius is None:
            raise InputError(f"The constraint {spec.constraint} needs problem.radius.")
        if constraint and spec.l1 and not constraint.admits_l1:
            raise InputError(f"The constraint {spec.constraint} cannot be combined with l1.")

    def offers(self, spec: ProblemSpec) -> frozenset[Need]:
        holds = {
            Need.ROWS: True,
            Need.PROX: True,
            Need.VALUES: True,
            Need.ORACLE: bounded(spec) and not spec.l1,
            Need.SMOOTH: spec.constraint is None and not spec.l1,
        }
        return frozenset(need for need, held in holds.items() if held)


def bounded(spec: ProblemSpec) -> bool:
    return spec.constraint is not None and CONSTRAINTS[spec.constraint].has_oracle()
