"""Where an agent's time goes, and which agent holds the others up."""

from collections.abc import Callable, Mapping
from statistics import median

import msgspec

# A straggler computes for so many times as long as the typical other agent, and for long enough
# that a user would notice.
_STRAGGLER_FACTOR, _STRAGGLER_SECONDS = 2.0, 1.0


class Timing(msgspec.Struct, frozen=True):
    """One agent's seconds. `waiting` is for its neighbours' messages, and `computing` the rest."""

    computing: float = 0.0
    waiting: float = 0.0

    def __add__(self, other: "Timing") -> "Timing":
        return Timing(self.computing + other.computing, self.waiting + other.waiting)


class Stopwatch:
    """It runs from its creation. Time inside a `with` block counts as waiting."""

    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._began = self._entered = clock()
        self._waiting = 0.0

    def __enter__(self) -> None:
        self._entered = self._clock()

    def __exit__(self, *exception: object) -> None:
        self._waiting += self._clock() - self._entered

    def read(self) -> Timing:
        return Timing(self._clock() - self._began - self._waiting, self._waiting)


class Straggler(msgspec.Struct, frozen=True):
    name: str
    computing: float
    typical: float  # the median of the other agents' computing

    def __str__(self) -> str:
        return (
            f"{self.name} is holding the others up: it has computed for {self.computing:,.1f} s, "
            f"and a typical other agent for {self.typical:,.1f} s."
        )


def straggler_among(timing: Mapping[str, Timing]) -> Straggler | None:
    """`timing` is by agent name."""
    if len(timing) < 2:
        return None
    *others, (longest, name) = sorted((own.computing, name) for name, own in timing.items())
    typical = median(seconds for seconds, _ in others)
    if longest < max(_STRAGGLER_FACTOR * typical, typical + _STRAGGLER_SECONDS):
        return None
    return Straggler(name, longest, typical)
