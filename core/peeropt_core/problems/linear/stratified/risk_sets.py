"""The risk sets of one site's events, with Efron's rule for ties.

Rows are ordered by falling time, and within a time the events come last. A risk set is then a
prefix of the rows. Efron's rule takes a share k/d of the d tied events out of the k-th one's risk
set, which makes it a blend of two prefixes: the one before the ties, and the one with them.
"""

import numpy as np

from peeropt_core.arrays import Array, Vector

# Sums of hazards share a unit while their logarithms lie within this of each other.
_SPAN = 300.0


class RiskSets:
    """Methods take and give one entry, or one row of entries, for each row or for each event."""

    def __init__(self, time: Vector, event: Array) -> None:
        self._order = np.lexsort((event, -time))
        places = np.flatnonzero(event[self._order])
        self.events = self._order[places]  # the row of each event
        _, self._firsts, self._tie, self._sizes = np.unique(
            -time[self.events], return_index=True, return_inverse=True, return_counts=True
        )
        size = self._sizes[self._tie]
        self._before = places[self._firsts][self._tie]  # the lengths of the two prefixes
        self._through = self._before + size
        self.removed: Vector = (places - self._before) / size  # k/d
        self.ties: Vector = size.astype(np.float64)

    def log_sums(self, logs: Vector) -> Vector:
        """ln Σ exp(logs) over each event's risk set. No range of scores can overflow it."""
        prefixes = np.logaddexp.accumulate(np.append(-np.inf, logs[self._order]))
        before, through = self._log_shares()
        sums: Vector = np.logaddexp(
            before + prefixes[self._before], through + prefixes[self._through]
        )
        return sums

    def log_spread(self, logs: Vector) -> Vector:
        """ln Σ exp(logs) over the events in whose risk set each row is."""
        ends = np.full(len(self._order) + 1, -np.inf)
        for lengths, shares in zip((self._before, self._through), self._log_shares(), strict=True):
            ends[lengths[self._firsts]] = np.logaddexp(
                ends[lengths[self._firsts]], np.logaddexp.reduceat(shares + logs, self._firsts)
            )
        spread = np.empty(len(self._order))
        spread[self._order] = np.logaddexp.accumulate(ends[:0:-1])[::-1]
        return spread

    def maxima(self, values: Vector) -> Vector:
        """The largest value in each event's risk set."""
        maxima: Vector = np.maximum.accumulate(values[self._order])[self._through - 1]
        return maxima

    def in_units(self, logs: Vector) -> tuple[Vector, Vector]:
        """exp(logs) as (rows, 1), each in the unit of the prefix that it ends, and the units' logs.

        Where a covariate orders the times, the prefixes differ by more than a double can span.
        """
        ordered, top = logs[self._order], logs.max()
        peaks = np.maximum.accumulate(np.append(logs[logs > -np.inf].min(initial=top), ordered))
        units = top - _SPAN * np.floor((top - peaks) / _SPAN)
        values = np.empty((len(logs), 1))
        values[self._order, 0] = np.exp(ordered - units[1:])
        return values, units

    def sums(self, V: Vector, units: Vector) -> Vector:
        """Σ V over each event's risk set, in the longer prefix's unit: (rows, k) to (events, k)."""
        prefixes = np.zeros((len(V) + 1, V.shape[1]))
        prefixes[1:] = V[self._order]
        _accumulate(prefixes, units)
        before, through = self._shares(units)
        sums: Vector = before * prefixes[self._before] + through * prefixes[self._through]
        return sums

    def spread(self, U: Vector, units: Vector) -> Vector:
        """The transpose of `sums`."""
        ends = np.zeros((len(self._order) + 1, U.shape[1]))
        for lengths, shares in zip((self._before, self._through), self._shares(units), strict=True):
            ends[lengths[self._firsts]] += np.add.reduceat(shares * U, self._firsts)
        _accumulate(ends[::-1], -units[::-1])
        spread = np.empty_like(ends[1:])
        spread[self._order] = ends[1:]
        return spread

    def tie_means(self, U: Vector) -> Vector:
        """Each event's entry, replaced by the mean over the events at its time."""
        means: Vector = (np.add.reduceat(U, self._firsts).T / self._sizes).T[self._tie]
        return means

    def _shares(self, units: Vector) -> tuple[Vector, Vector]:
        before = self.removed * np.exp(units[self._before] - units[self._through])
        return before[:, None], 1.0 - self.removed[:, None]

    def _log_shares(self) -> tuple[Vector, Vector]:
        with np.errstate(divide="ignore"):
            return np.log(self.removed), np.log1p(-self.removed)


def _accumulate(V: Vector, units: Vector) -> None:
    """Cumulative sums in place, where row i counts in exp(units[i]), and the units never fall."""
    starts = np.flatnonzero(np.diff(units)) + 1
    for start, end in zip([0, *starts], [*starts, len(V)], strict=True):
        if start:
            V[start] += V[start - 1] * np.exp(units[start - 1] - units[start])
        np.cumsum(V[start:end], axis=0, out=V[start:end])
