"""Which jobs complete a matrix, and which keys they take."""

from peeropt_core.data.spec import Task
from peeropt_core.errors import InputError
from peeropt_core.job.problem_spec import Need, ProblemKind, ProblemSpec, check_loss
from peeropt_core.losses import LOSSES, Link


class CompletionKind(ProblemKind):
    problem = "peeropt_core.problems.completion.problem:CompletionProblem"
    own_constraints = ("trace-ball",)

    def check(self, spec: ProblemSpec) -> None:
        check_loss(spec.loss)
        loss = LOSSES[spec.loss]
        if loss.task is not Task.REGRESSION or loss.link is Link.LOG:
            raise InputError(
                f"Ratings take the squared, huber or negated-gaussian loss, not {spec.loss}."
            )
        if spec.l1 or spec.l2:
            raise InputError("The trace ball takes no l1 or l2 penalty. Lower the radius instead.")
        if spec.radius is None:
            raise InputError(f"The constraint {spec.constraint} needs problem.radius.")

    def offers(self, spec: ProblemSpec) -> frozenset[Need]:
        return frozenset({Need.ORACLE, Need.RATINGS})

    def task(self, loss: str) -> Task:
        return Task.COMPLETION

    def default_intercept(self, spec: ProblemSpec) -> bool:
        return True
