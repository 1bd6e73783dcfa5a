"""What `newton` adds to a point's certificate from its steps and its Hessian."""

import math
from dataclasses import dataclass, replace

from peeropt_core.problems.base import Assessment
from peeropt_core.problems.linear.basis import Basis
from peeropt_core.problems.linear.optimality_bounds import Certifier, Evidence
from peeropt_core.problems.linear.stationarity import NewtonDecrement

# A step that promises this share of the objective changes the twelfth digit of the fit.
_NEGLIGIBLE = 1e-24


@dataclass(frozen=True)
class Promises:
    """The falls that the steps to and from a point predict. None where no Hessian tells."""

    last: float | None
    next: float | None


class Convergence:
    """Runs on the root. With `refine`, a met tolerance waits while steps still gain digits."""

    def __init__(self, certifier: Certifier, basis: Basis | None, *, refine: bool) -> None:
        self._certifier, self._refine = certifier, refine
        self._risk = risk = certifier.risk
        self.goal = certifier.tolerance * risk.scale
        # Where the gradient's rounding exceeds a weak penalty, no duality gap can be small.
        self._decrement = None
        weak = risk.weakly_penalised and not risk.unpenalised
        if weak and basis and basis.complete and risk.outputs == 1:
            self._decrement = NewtonDecrement(risk, certifier.tolerance, basis)

    def assess(self, evidence: Evidence, promises: Promises, *, exhausted: bool) -> Assessment:
        """`exhausted` says that no further step can help."""
        risk, tolerance = self._risk, self._certifier.tolerance
        found = self._certifier.judge(evidence)
        # The decrement is a proof only for least squares, so otherwise it is the last resort.
        if found.residual > self.goal and self._decrement and (risk.quadratic or exhausted):
            second = self._decrement.judge(evidence)
            found = second if second.residual <= self.goal else found
        # The stricter scale has its floor where rounding ends the steps, if that is near.
        at_floor = min(tolerance * risk.scale_at_zero, math.sqrt(tolerance) * risk.scale)
        if exhausted and self.goal < found.residual < at_floor:
            found = replace(found, scale=at_floor / tolerance)
        return replace(found, refining=self._refine and self._gains_digits(evidence, promises))

    def _gains_digits(self, at: Evidence, promises: Promises) -> bool:
        risk, last = self._risk, promises.last
        excess = min(max(at.objective - risk.floor, 0.0), risk.scale)
        least = max(_NEGLIGIBLE * excess, risk.curvature * (risk.score_rounding(at.u) / 16) ** 2)
        if promises.next is None:  # each exact step squares the error, so the last one tells
            return last is not None and last > math.sqrt(least * excess)
        # Toward a minimum at infinity the promise falls by 1/e a step, and no digit is gained.
        most = math.inf if last is None else (0.1 if risk.unpenalised else 0.5) * last
        return least < promises.next < most
