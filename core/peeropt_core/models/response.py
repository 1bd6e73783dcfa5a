"""What a model's scores mean. It is stored, so a model needs no code of its loss."""

from typing import Annotated, Self

import msgspec
import numpy as np

from peeropt_core.arrays import Vector
from peeropt_core.losses import Link, Loss
from peeropt_core.losses.tweedie import Tweedie
from peeropt_core.models.test_metrics import deviance_metrics, value_metrics


class Response(msgspec.Struct, frozen=True, omit_defaults=True):
    """The link, and for the Tweedie families the power of the mean that the variance is."""

    link: Link = Link.IDENTITY
    power: Annotated[float, msgspec.Meta(ge=1, le=2)] | None = None
    hazard: bool = False  # whether the score is the log of a relative hazard, and not of a mean

    @classmethod
    def of(cls, loss: Loss) -> Self:
        return cls(loss.link, loss.power if isinstance(loss, Tweedie) else None, loss.hazard)

    @classmethod
    def of_format_1(cls, loss: str) -> Self:
        """That format stored no link. A `poisson` in it is a user's own, and predicts scores."""
        return cls(Link.LOGIT if loss == "logistic" else Link.IDENTITY)

    @property
    def ratio(self) -> str | None:
        """What the exponential of a coefficient is called."""
        if self.link is Link.LOG:
            return "hazard ratio" if self.hazard else "rate ratio" if self.power == 1 else "ratio"
        return "odds ratio" if self.link is Link.LOGIT else None

    def mean(self, z: Vector) -> Vector:
        with np.errstate(over="ignore"):
            return np.exp(z) if self.link is Link.LOG else z

    def metrics(self, z: Vector, y: Vector, weights: Vector, source: str) -> dict[str, float]:
        """Of a numeric target, whose rows come from `source`."""
        metrics = value_metrics(self.mean(z), y, weights)
        if self.power is None:
            return metrics
        family = Tweedie.of_power(self.power)
        family.check_targets(y, source)
        return deviance_metrics(family, z, y, weights) | metrics
