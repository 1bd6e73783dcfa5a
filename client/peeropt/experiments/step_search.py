"""The search over an algorithm's step, or over its β."""

import math
from dataclasses import replace

from msgspec import structs

from peeropt.runs.plan import Plan
from peeropt_core.algorithms import ALGORITHMS

_KNOBS = ("step", "beta")
_MOST_DOUBLINGS = 12


def knob(plan: Plan) -> str | None:
    """The option to search over, if the algorithm has one."""
    options = ALGORITHMS[plan.job.algorithm.name].Options.__struct_fields__
    return next((name for name in _KNOBS if name in options), None)


def limited(plan: Plan, iterations: int) -> Plan:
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
    ranks: dict[float, tuple[float, float]] = {}  # by the factor's logarithm

    def best() -> float:
        return min(ranks, key=ranks.__getitem__)

    def attempt(power: float) -> None:
        trial = with_value(plan, start * 2.0**power)
        if ranks and (record := ranks[best()][0]) < math.inf:
            trial = limited(trial, max(int(record), 1))  # a longer run cannot win
        ranks[power] = _rank(trial)

    attempt(0)
    for doublings in range(1, _MOST_DOUBLINGS + 1):
        if ranks[best()] < (math.inf, math.inf):
            break
        attempt(-doublings)
        attempt(doublings)
    for direction in (1, -1):
        while (power := best() + direction) not in ranks and abs(power) <= _MOST_DOUBLINGS:
            attempt(power)
    for power in (best() + 0.5, best() - 0.5):
        attempt(power)
    return with_value(plan, start * 2.0 ** best())


def _rank(plan: Plan) -> tuple[float, float]:
    outcome, _ = plan.simulate()
    if outcome.ending.status == "diverged":
        return math.inf, math.inf
    first, last = outcome.history[0], outcome.history[-1]
    # A wild step can land on a stationary point that is worse than the start, such as PCA's zero.
    if not plan.job.problem.convex and last.objective > first.objective:
        return math.inf, math.inf
    return last.iteration if outcome.ending.status == "converged" else math.inf, last.residual


def _value(plan: Plan) -> float | None:
    """As the job gives it, or as the algorithm derives it from the data."""
    name, options = knob(plan), plan.job.algorithm.options
    if name is None:
        return None
    if name not in options:
        options = limited(plan, 1).simulate()[0].ending.options
    return options.get(name)


def with_value(plan: Plan, value: float) -> Plan:
    algorithm, name = plan.job.algorithm, str(knob(plan))
    algorithm = structs.replace(algorithm, options={**algorithm.options, name: value})
    return replace(plan, job=structs.replace(plan.job, algorithm=algorithm))
