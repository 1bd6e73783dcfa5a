"""What is known of a fit beyond its coefficients. It is stored with the model."""

from enum import Enum
from typing import Literal, TypeAlias

import msgspec


class Unidentified(Enum):
    """Why a term has no standard error."""

    ALIASED = "aliased"  # other terms can make up for any change in it
    SEPARATED = "separated"  # the fit improves for ever as it grows
    SATURATED = "saturated"  # no residual is left to measure the noise with


StandardError: TypeAlias = float | Unidentified


class SiteIntercept(msgspec.Struct, frozen=True, omit_defaults=True):
    """A site's own intercept, in the data's units."""

    site: str
    estimate: float
    error: StandardError | None = None


class Inference(msgspec.Struct, frozen=True, omit_defaults=True):
    """Standard errors and goodness of fit, for a model without penalty or constraint.

    With K > 2 classes the errors are those of each class's difference from the first, class by
    class: `coef` has (K − 1)·features of them. `intercept` is empty if the model has none.
    """

    errors: Literal["classical", "robust"]
    coef: tuple[StandardError, ...]
    intercept: tuple[StandardError, ...]
    rows: int  # with a positive weight
    parameters: int  # that the data identifies, with the sites' intercepts
    deviance: float | None = None
    null_deviance: float | None = None
    log_likelihood: float | None = None
    dispersion: float | None = None  # where it is estimated
    events: int | None = None

    def fits(self, contrasts: int, features: int) -> bool:
        return len(self.coef) == contrasts * features and len(self.intercept) in (0, contrasts)

    @property
    def residual_freedom(self) -> int:
        return self.rows - self.parameters

    @property
    def aic(self) -> float | None:
        if self.log_likelihood is None:
            return None
        return 2.0 * (self.parameters - self.log_likelihood)
