"""Where the job's [data] and [problem] sections bear on each other."""

from msgspec.structs import replace

from peeropt_core.data.kinds import kind_of
from peeropt_core.data.spec import DataSpec
from peeropt_core.errors import InputError
from peeropt_core.job.problem_spec import Need, ProblemSpec
from peeropt_core.losses import LOSSES


def problem_for(data: DataSpec, problem: ProblemSpec) -> ProblemSpec:
    """The problem with the intercept that a formula gives it. Refuses keys that do not fit it."""
    kind_of(problem.task).check_keys(data, problem.task)
    hazard = problem.loss in LOSSES.names() and LOSSES[problem.loss].hazard
    if data.site_effects and hazard:
        raise InputError("Each site has its own baseline hazard already. Remove data.site_effects.")
    if data.site_effects and Need.HESSIAN not in problem.offers:
        raise InputError(f"data.site_effects needs a linear model and {Need.HESSIAN.value}.")
    if data.site_effects or hazard:
        return replace(problem, intercept=False)  # each site's level takes its place
    formula = data.parsed_formula
    if formula is None or not (problem.task.has_target and problem.kind.takes_intercept):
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
