"""A model's terms, each with its estimate, standard error, test and interval."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from peeropt_core.arrays import Indices, Vector
from peeropt_core.data.schema import Schema
from peeropt_core.models.fitted import LinearModel
from peeropt_core.models.inference import Inference, StandardError, Unidentified

INTERCEPT = "(Intercept)"
_LEVEL = 0.95


@dataclass(frozen=True)
class Term:
    """A row of coefficients.csv, in the data's units and on the scale of the score.

    `lower` and `upper` bound the 95% Wald interval. A term without a standard error has None
    from `std_error` on, and `note` says why if the data is the cause.
    """

    term: str
    estimate: float
    std_error: float | None = None
    statistic: float | None = None
    p_value: float | None = None
    lower: float | None = None
    upper: float | None = None
    note: str | None = None


class Terms:
    """The coefficients of a model, flat, class by class.

    The differences between classes are all that the data identifies. So where standard errors are
    known, the first of more than two classes is the reference, and has no terms.
    """

    def __init__(self, model: LinearModel) -> None:
        self._model = model
        coef, intercepts = np.atleast_2d(model.coef), np.atleast_1d(model.intercept)
        self._classes = model.schema.classes if len(coef) > 1 else ()
        if self._classes and model.inference:
            coef, intercepts = coef[1:] - coef[0], intercepts[1:] - intercepts[0]
            self._classes = self._classes[1:]
        self.coef: Vector = coef.ravel()
        self._intercepts, self._width = intercepts, coef.shape[1]

    def deviations(self, entries: Indices) -> Vector:
        """The pooled standard deviation of each entry's feature; 1 where the model has none."""
        known = self._model.deviations
        return np.ones(len(entries)) if known is None else known[entries % self._width]

    def strongest(self, count: int) -> Indices:
        """The entries that are not zero, by their effect per standard deviation, largest first."""
        entries = np.flatnonzero(self.coef)
        sizes = np.abs(self.coef[entries]) * self.deviations(entries)
        if len(entries) > count:
            kept = np.sort(np.argpartition(-sizes, count)[:count])
            entries, sizes = entries[kept], sizes[kept]
        return entries[np.argsort(-sizes, kind="stable")]

    def of_features(self, entries: Indices) -> list[Term]:
        inference = self._model.inference
        outputs, features = np.divmod(entries, self._width)
        names = map(self._of_class, _feature_names(self._model.schema, features.tolist()), outputs)
        return [
            self._term(name, self.coef[at], inference.coef[at] if inference else None)
            for name, at in zip(names, entries, strict=True)
        ]

    def of_intercepts(self) -> list[Term]:
        model, inference = self._model, self._model.inference
        if model.sites:
            return [self._term(f"site={own.site}", own.estimate, own.error) for own in model.sites]
        errors: Sequence[StandardError | None] = inference.intercept if inference else ()
        if not errors:
            # Cox's is no parameter: it only makes predictions relative to the average row.
            if model.response.hazard or not self._intercepts.any():
                return []
            errors = [None] * len(self._intercepts)
        return [
            self._term(self._of_class(INTERCEPT, output), estimate, error)
            for output, (estimate, error) in enumerate(zip(self._intercepts, errors, strict=True))
        ]

    def _of_class(self, name: str, output: int) -> str:
        return f"{name} → {self._classes[output]}" if self._classes else name

    def _term(self, name: str, estimate: float, error: StandardError | None) -> Term:
        estimate, inference = float(estimate), self._model.inference
        if isinstance(error, Unidentified):
            return Term(name, estimate, note=error.value)
        if not error or inference is None:
            return Term(name, estimate)
        p_value, quantile = _wald(estimate / error, inference)
        interval = estimate - quantile * error, estimate + quantile * error
        return Term(name, estimate, error, estimate / error, p_value, *interval)


def _wald(statistic: float, inference: Inference) -> tuple[float, float]:
    """The two-sided p-value, and the interval's half-width in standard errors."""
    from scipy import special

    tail, freedom = (1.0 + _LEVEL) / 2.0, inference.residual_freedom
    if inference.dispersion is None:
        return float(2.0 * special.ndtr(-abs(statistic))), float(special.ndtri(tail))
    p_value = 2.0 * special.stdtr(freedom, -abs(statistic))
    return float(p_value), float(special.stdtrit(freedom, tail))


def _feature_names(schema: Schema, features: Sequence[int]) -> list[str]:
    if schema.names or schema.words:
        names = schema.feature_names()
        return [names[at] for at in features]
    # Numbered features come by the million, too many to list for the sake of a few.
    base = schema.index_base
    return [f"x{at}" if base is None else str(at + base) for at in features]
