"""The job that `peeropt describe` submits."""

from peeropt_core.data.spec import Task
from peeropt_core.errors import InputError
from peeropt_core.job.problem_spec import Need, ProblemKind, ProblemSpec

DESCRIBE = "describe"


class DescriptionKind(ProblemKind):
    problem = "peeropt_core.problems.description.totals:describe"
    own_losses = (DESCRIBE,)
    fits_model = False

    def check(self, spec: ProblemSpec) -> None:
        if spec.l1 or spec.l2 or spec.intercept or spec.constraint or spec.radius:
            raise InputError("A description takes no penalty, intercept or constraint.")

    def offers(self, spec: ProblemSpec) -> frozenset[Need]:
        return frozenset()

    def task(self, loss: str) -> Task:
        return Task.DESCRIPTION

    def convex(self, spec: ProblemSpec) -> bool:
        return True
