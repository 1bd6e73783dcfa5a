"""The search over an algorithm's step, or over its β."""

import math
from dataclasses import dataclass, replace

from msgspec import structs

from peeropt.runs.plan import Plan
from peeropt_core.algorithms import ALGORITHMS

_STEP_OPTIONS = ("step", "beta")
_MOST_DOUBLINGS = 12


@dataclass(frozen=True, order=True)
class _Result:
    """How a trial ended. The smaller of two is the better."""

    iterations: float  # infinite unless it converged
    residual: float


_DIVERGED = _Result(math.inf, math.inf)


def step_option(plan: Plan) -> str | None:
    """The option to search over, if the algorithm has one."""
    options = ALGORITHMS[plan.job.algorithm.name].Options.__struct_fields__
    return next((name for name in _STEP_OPTIONS if name in options), None)


def limited(plan: Plan, iterations: int) -> Plan:
    """The plan, stopped after this many iterations at most."""
    stop = structs.replace(plan.job.stop, max_iterations=iterations)
    return replace(plan, job=structs.replace(plan.job, stop=stop))


def scaled(plan: Plan, factor: float) -> Plan:
    """The plan with its step or β at this multiple of the value that it would have had."""
    if factor == 1 or (start := _value(plan)) is None:
        return plan
    return with_value(plan, start * factor)


def tuned(plan: Plan) -> Plan:
    """Double or halve the value while that helps, then try a factor of √2 to either side.

    Better means converged in fewer iterations or, short of that, a smaller certificate at the end.
    """
    start = _value(plan)
    if start is None:
        return plan
    results: dict[float, _Result] = {}  # by the factor's logarithm

    def best() -> float:
        return min(results, key=results.__getitem__)

    def attempt(power: float) -> None:
        trial = with_value(plan, start * 2.0**power)
        if results and (record := results[best()].iterations) < math.inf:
            trial = limited(trial, max(int(record), 1))  # a longer run cannot win
        results[power] = _result(trial)

    attempt(0)
    for doublings in range(1, _MOST_DOUBLINGS + 1):
        if results[best()] < _DIVERGED:
            break
        attempt(-doublings)
        attempt(doublings)
    for direction in (1, -1):
        while (power := best() + direction) not in results and abs(power) <= _MOST_DOUBLINGS:
            attempt(power)
    for power in (best() + 0.5, best() - 0.5):
        attempt(power)
    return with_value(plan, start * 2.0 ** best())


def _result(plan: Plan) -> _Result:
    outcome, _ = plan.simulate()
    if outcome.ending.status == "diverged":
        return _DIVERGED
    first, last = outcome.history[0], outcome.history[-1]
    # A wild step can land on a stationary point that is worse than the start, such as PCA's zero.
    if not plan.job.problem.convex and last.objective > first.objective:
        return _DIVERGED
    converged = outcome.ending.status == "converged"
    return _Result(last.iteration if converged else math.inf, last.residual)


def _value(plan: Plan) -> float | None:
    """As the job gives it, or as the algorithm derives it from the data."""
    name, options = step_option(plan), plan.job.algorithm.options
    if name is None:
        return None
    if name not in options:
        options = limited(plan, 1).simulate()[0].ending.options
    return options.get(name)


def with_value(plan: Plan, value: float) -> Plan:
    """The plan with its step or β set to `value`."""
    algorithm, name = plan.job.algorithm, str(step_option(plan))
    algorithm = structs.replace(algorithm, options={**algorithm.options, name: value})
    return replace(plan, job=structs.replace(plan.job, algorithm=algorithm))
