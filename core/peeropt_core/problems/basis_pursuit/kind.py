"""Which jobs are basis pursuit."""

from peeropt_core.data.spec import Task
from peeropt_core.errors import InputError
from peeropt_core.job.problem_spec import Need, ProblemKind, ProblemSpec


class BasisPursuitKind(ProblemKind):
    problem = "peeropt_core.problems.basis_pursuit.problem:BasisPursuit"
    own_losses = ("basis-pursuit",)
    split_by_rows = False

    def check(self, spec: ProblemSpec) -> None:
        if spec.l1 or spec.l2 or spec.intercept or spec.constraint or spec.radius:
            raise InputError("Basis pursuit takes no penalty, intercept or constraint.")

    def offers(self, spec: ProblemSpec) -> frozenset[Need]:
        return frozenset({Need.DUAL})

    def task(self, loss: str) -> Task:
        return Task.COLUMNS

    def convex(self, spec: ProblemSpec) -> bool:
        return True
