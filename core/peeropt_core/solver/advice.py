"""What to tell a user whose run has ended short of its tolerance."""

import math
from contextlib import suppress
from dataclasses import dataclass

from msgspec.structs import replace

from peeropt_core.algorithms import ALGORITHMS
from peeropt_core.algorithms.selection import settle
from peeropt_core.errors import InputError
from peeropt_core.job.problem_spec import Need
from peeropt_core.job.spec import AlgorithmSpec, Job
from peeropt_core.run_records import Progress

# A run that would have to be this many times longer, or its method's default, is not worth it.
_PATIENCE = 30
# The first sync points say little about the pace, as many methods get worse before they improve.
_WARM_UP = 20


@dataclass
class Pace:
    """The least residual so far, and what it was at two earlier iterations."""

    least: float = math.inf
    checks: int = 0
    recent: float = math.inf
    recent_at: int = 0
    earlier: float = math.inf  # between a quarter and a half of the way
    earlier_at: int = 0

    def note(self, now: Progress) -> None:
        self.least, self.checks = min(self.least, now.residual), self.checks + 1
        if now.iteration >= 2 * self.recent_at:
            self.earlier, self.earlier_at = self.recent, self.recent_at
            self.recent, self.recent_at = self.least, now.iteration

    def iterations_to(self, goal: float, iteration: int) -> float:
        """How many more it takes if the residual goes on falling by the same factor; 0: unknown."""
        if self.checks < _WARM_UP or self.least <= goal:
            return 0.0
        fall = math.log(self.earlier / self.least)
        return (
            (iteration - self.earlier_at) * math.log(self.least / goal) / fall if fall else math.inf
        )


def shortfall(job: Job, last: Progress, pace: Pace) -> str | None:
    """The message of a run that ends as `max_iterations`."""
    if not (tolerance := job.stop.tolerance):
        return None
    needed = pace.iterations_to(tolerance * last.scale, last.iteration)
    return (
        f"The tolerance of {tolerance:g} was missed: after {last.iteration:,} iterations the "
        f"{last.certificate} stands at {last.residual / last.scale:.2g} on the same scale. "
        + (last.note or _remedy(job, last, needed))
    )


def _remedy(job: Job, last: Progress, needed: float) -> str:
    name = job.algorithm.name
    if needed <= _PATIENCE * max(last.iteration, ALGORITHMS[name].max_iterations):
        return "Raise stop.max_iterations to go further."
    best = name
    with suppress(InputError):  # on some networks `auto` finds nothing
        best = settle(replace(job, algorithm=AlgorithmSpec())).algorithm.name
    scalable = Need.ROWS in job.problem.offers
    remedies = [f'algorithm.name = "{best}"'] * (best != name)
    remedies += ["data.standardize = true"] * (scalable and not job.data.standardize)
    remedies += ["a larger stop.tolerance"]
    return f"{name} gains too slowly for more iterations to help. Try {', or '.join(remedies)}."
