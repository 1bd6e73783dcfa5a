"""One agent's row of the mixing matrix."""

from bisect import bisect
from collections.abc import Sequence
from dataclasses import dataclass

from peeropt_core.arrays import Array
from peeropt_core.errors import RunError


@dataclass(frozen=True)
class MixingRow:
    """Whom an agent sends to, whom it hears from, and how it weighs what it hears."""

    rank: int
    targets: tuple[int, ...]  # ascending
    sources: tuple[int, ...]  # ascending
    weights: tuple[float, ...]  # of each source
    own_weight: float

    def times(self, own: Sequence[Array], heard: Sequence[Sequence[Array]]) -> tuple[Array, ...]:
        """The weighted sum of each array, by ascending rank as in the simulator's product."""
        shapes = [array.shape for array in own]
        if any([array.shape for array in message] != shapes for message in heard):
            raise RunError(f"Agent {self.rank} was sent vectors of another shape.")
        terms = list(zip(self.weights, heard, strict=True))
        terms.insert(bisect(self.sources, self.rank), (self.own_weight, own))
        (weight, message), *others = terms
        sums = tuple(weight * array for array in message)
        for weight, message in others:
            for total, array in zip(sums, message, strict=True):
                total += weight * array
        return sums
