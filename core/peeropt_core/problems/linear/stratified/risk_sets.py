"""The risk sets of one site's events, with Efron's rule for ties.

Rows are ordered by falling time, and within a time the events come last. A risk set is then a
prefix of the rows. Efron's rule takes a share k/d of the d tied events out of the k-th one's risk
set, which makes it a blend of two prefixes: the one before the ties, and the one with them.
"""

import numpy as np

from peeropt_core.arrays import Array, Vector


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

    def sums(self, V: Vector) -> Vector:
        """Σ V over each event's risk set: (rows, k) to (events, k)."""
        prefixes = np.zeros((len(V) + 1, V.shape[1]))
        np.cumsum(V[self._order], axis=0, out=prefixes[1:])
        share = self.removed[:, None]
        sums: Vector = share * prefixes[self._before] + (1.0 - share) * prefixes[self._through]
        return sums

    def spread(self, U: Vector) -> Vector:
        """The transpose of `sums`."""
        ends = np.zeros((len(self._order) + 1, U.shape[1]))
        share = self.removed[:, None]
        ends[self._before[self._firsts]] = np.add.reduceat(share * U, self._firsts)
        ends[self._through[self._firsts]] += np.add.reduceat((1.0 - share) * U, self._firsts)
        spread = np.empty_like(ends[1:])
        spread[self._order] = np.cumsum(ends[:0:-1], axis=0)[::-1]
        return spread

    def tie_means(self, U: Vector) -> Vector:
        """Each event's entry, replaced by the mean over the events at its time."""
        means: Vector = (np.add.reduceat(U, self._firsts).T / self._sizes).T[self._tie]
        return means

    def _log_shares(self) -> tuple[Vector, Vector]:
        with np.errstate(divide="ignore"):
            return np.log(self.removed), np.log1p(-self.removed)
