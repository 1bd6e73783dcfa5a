"""A paper's claim as a bound on a number read off the runs, or on the ratio of two."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from peeropt.experiments.measures import Measure, Trace
from peeropt_core.job_section import Section

Verdict = Literal["holds", "does not hold", "undecided"]


class Reading(Section, frozen=True):
    """Which number to read off which runs."""

    runs: tuple[str, ...]
    read: Measure
    when: tuple[Measure, float] | None = None  # once this measure gets there; default: at the end
    exponent: bool = False  # the p of t^p that fits the last three quarters of the run
    take: Literal["least", "most"] = "least"  # of several runs


class Claim(Section, frozen=True):
    """It holds if `value`, divided by `over` if there is one, lies from `above` to `below`."""

    text: str
    value: Reading
    over: Reading | None = None
    above: float = -math.inf
    below: float = math.inf
    departure: str = ""  # why it is known not to hold


class Range(NamedTuple):
    """A run that never gets to a level only tells that it would cost more than it has spent."""

    low: float
    high: float

    def __str__(self) -> str:
        if self.low == self.high:
            return f"{self.low:.3g}"
        if self.high < math.inf:
            return f"{self.low:.3g} to {self.high:.3g}" if self.low > 0 else f"< {self.high:.3g}"
        return f"> {self.low:.3g}" if self.low > 0 else "unknown"


_UNKNOWN = Range(0.0, math.inf)


@dataclass(frozen=True)
class ClaimCheck:
    claim: Claim
    measured: Range
    verdict: Verdict

    @property
    def bounds(self) -> str:
        above, below = self.claim.above, self.claim.below
        if math.isfinite(above) and math.isfinite(below):
            return f"{above:g} to {below:g}"
        return f"> {above:g}" if math.isfinite(above) else f"< {below:g}"

    def __str__(self) -> str:
        line = f"{self.verdict}: {self.claim.text} (measured {self.measured}, needs {self.bounds})"
        known = self.claim.departure and self.verdict != "holds"
        return f"{line}\n  {self.claim.departure}" if known else line


def judge(claim: Claim, traces: Mapping[str, Trace]) -> ClaimCheck:
    measured = _combined(claim.value, traces)
    if claim.over is not None:
        over = _combined(claim.over, traces)
        with np.errstate(all="ignore"):
            low, high = np.divide(measured, over[::-1]).tolist()
        measured = _UNKNOWN if math.isnan(low + high) else Range(low, high)
    verdict: Verdict = "undecided"
    if measured != _UNKNOWN:
        if claim.above <= measured.low and measured.high <= claim.below:
            verdict = "holds"
        elif measured.high < claim.above or measured.low > claim.below:
            verdict = "does not hold"
    return ClaimCheck(claim, measured, verdict)


def _combined(reading: Reading, traces: Mapping[str, Trace]) -> Range:
    lows, highs = zip(*(_read(reading, traces[label]) for label in reading.runs), strict=True)
    take = min if reading.take == "least" else max
    return Range(take(lows), take(highs))


def _read(reading: Reading, trace: Trace) -> Range:
    along, level = reading.when or (Measure.ITERATIONS, None)
    x, y = trace.curve(along, reading.read)
    if not len(y):
        return _UNKNOWN
    if reading.exponent:
        late = (x >= x[-1] / 4) & (x > 0) & (y > 0)
        if late.sum() < 2:
            return _UNKNOWN
        value = np.polyfit(np.log(x[late]), np.log(y[late]), 1)[0]
    elif level is None:
        value = y[-1]
    elif not (there := x >= level if along.is_cost else x <= level).any():
        if not reading.read.is_cost:
            return _UNKNOWN
        return Range(math.inf if trace.ending.status == "diverged" else float(y[-1]), math.inf)
    else:
        after = int(there.argmax())
        value = y[after]
        if after and x[after] > 0 and not along.is_cost:  # an error falls geometrically
            share = math.log(x[after - 1] / level) / math.log(x[after - 1] / x[after])
            value = y[after - 1] + share * (y[after] - y[after - 1])
    return Range(float(value), float(value))
