"""Where the job's [data] and [problem] sections bear on each other."""

from msgspec.structs import replace

from peeropt_core.data.kinds import kind_of
from peeropt_core.data.spec import DataSpec
from peeropt_core.errors import InputError
from peeropt_core.job.problem_spec import ProblemSpec


def problem_for(data: DataSpec, problem: ProblemSpec) -> ProblemSpec:
    """The problem with the intercept that a formula gives it. Refuses keys that do not fit it."""
    kind_of(problem.task).check_keys(data, problem.task)
    formula = data.parsed_formula
    if formula is None or not problem.task.has_target:
        return problem
    # The coding of categories depends on the intercept, so the formula alone decides it.
    if problem.intercept not in (None, formula.intercept):
        raise InputError(
            "problem.intercept contradicts data.formula. Remove it: a formula has an intercept "
            'unless it ends in "- 1".'
        )
    if not formula.intercept or problem.constraint is not None:
        return replace(problem, intercept=formula.intercept)
    return problem
