"""Which jobs minimise a user's own objective, and which keys they take."""

from peeropt_core.errors import InputError
from peeropt_core.job.problem_spec import ProblemSpec
from peeropt_core.objective import objective_called
from peeropt_core.problems.rows_kind import RowsKind


class ObjectiveKind(RowsKind):
    problem = "peeropt_core.problems.objective.problem:ObjectiveProblem"
    takes_intercept = False

    def claims(self, loss: str, constraint: str | None) -> bool:
        return objective_called(loss) is not None

    def check(self, spec: ProblemSpec) -> None:
        super().check(spec)
        if spec.intercept:
            raise InputError(
                f"The objective {spec.loss} has only the parameters that it defines. "
                "Remove problem.intercept."
            )
        if spec.errors == "robust":
            raise InputError("An objective gets no standard errors. Remove problem.errors.")
