"""Cox's partial likelihood of one site, with Efron's rule for ties and R's rule for weights."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from peeropt_core.arrays import Vector
from peeropt_core.losses import Logistic
from peeropt_core.problems.linear.shard_loss import Operator, ShardLoss
from peeropt_core.problems.linear.stratified.loss import StratifiedLoss
from peeropt_core.problems.linear.stratified.risk_sets import RiskSets

_NEVER_AT_RISK = -1e4  # the log of a baseline of zero; finite, since it is multiplied by zero


@dataclass(frozen=True)
class CoxLoss(StratifiedLoss):
    """Σ over events of w̄·ln Σ_{at risk} w·exp(z) − w·z, less the least that this can be.

    y is 1 for an event, and w̄ is the mean weight of the events at one time.
    """

    time: Vector = field(kw_only=True)

    def level(self, z: Vector) -> Vector:
        """The log of each row's cumulative baseline hazard."""
        if not self.events:
            return np.full(len(z), _NEVER_AT_RISK)
        jumps = np.log(self._mean_weights) - self._sets.log_sums(z + self._log_weights)
        level = self._sets.log_spread(jumps)
        return np.where(level > -np.inf, level, _NEVER_AT_RISK - z)

    def terms(self, z: Vector) -> Vector:
        if not self.events:
            return np.zeros(0)
        z, events = self.with_offset(z), self._sets.events
        sums = self._mean_weights * self._sets.log_sums(z + self._log_weights)
        return sums - self.row_weights[events] * z[events] - self._least_terms

    @property
    def events(self) -> int:
        return len(self._sets.events)

    def log_likelihood(self, z: Vector) -> float:
        return -self.total(z) - float(self._least_terms.sum()) if self.events else 0.0

    def coupling(self, z: Vector, diagonal: Vector) -> Operator:
        if not self.events:
            return np.zeros_like
        average, spread = self._averaging(z)
        return lambda V: spread(self._mean_weights[:, None] * average(V))

    def score_products(self, z: Vector) -> Operator:
        """Of the score residuals of Lin and Wei ("The robust inference for the Cox proportional
        hazards model"), which compare each row with the mean of every risk set that it is in."""
        if not self.events:
            return np.zeros_like
        (average, spread), sets = self._averaging(z), self._sets
        theta, mean_weights = self.derivative(z)[:, None], self._mean_weights[:, None]
        weights = self.row_weights[sets.events, None]

        def products(V: Vector) -> Vector:
            means = average(V)
            U = theta * V - spread(mean_weights * means)
            U[sets.events] += weights * sets.tie_means(means)
            pulls = sets.tie_means(weights * U[sets.events]) - mean_weights * average(U)
            return theta * U + spread(pulls)

        return products

    def as_rows(self, z: Vector, dz: Vector) -> tuple[ShardLoss, Vector, Vector]:
        """Each event competes with the highest and the lowest of its risk set."""
        events, held = self._sets.events, self.row_weights > 0
        highest = self._sets.maxima(np.where(held, dz, -np.inf))
        lowest = -self._sets.maxima(np.where(held, -dz, -np.inf))
        margins = np.append(dz[events] - highest, dz[events] - lowest)
        return ShardLoss(Logistic(), np.ones_like(margins)), np.zeros_like(margins), margins

    def _averaging(self, z: Vector) -> tuple[Operator, Operator]:
        """The mean over each event's risk set, weighted by hazard, and its transpose."""
        sets, logs = self._sets, self.with_offset(z) + self._log_weights
        hazards, units = sets.in_units(logs)
        sums = sets.sums(hazards, units)
        return (
            lambda V: sets.sums(hazards * V, units) / sums,
            lambda U: hazards * sets.spread(U / sums, units),
        )

    @cached_property
    def _sets(self) -> RiskSets:
        return RiskSets(self.time, (self.y > 0) & (self.row_weights > 0))

    @cached_property
    def _log_weights(self) -> Vector:
        with np.errstate(divide="ignore"):
            return np.log(self.row_weights)

    @cached_property
    def _mean_weights(self) -> Vector:
        return self._sets.tie_means(self.row_weights[self._sets.events])

    @cached_property
    def _least_terms(self) -> Vector:
        """By Jensen's inequality: where the tied events are alike, and alone at risk."""
        left = self._sets.ties * (1.0 - self._sets.removed)
        return self._mean_weights * np.log(self._mean_weights * left)
