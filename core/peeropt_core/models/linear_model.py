"""The coefficients of a linear model: its predictions, its scores and its file."""

from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

import numpy as np

from peeropt_core.arrays import Array, Vector
from peeropt_core.data.design_matrix import offsets, targets
from peeropt_core.data.schema import Schema
from peeropt_core.data.spec import DataSpec
from peeropt_core.data.table import Table
from peeropt_core.errors import InputError, unknown
from peeropt_core.losses import Link
from peeropt_core.models.inference import Inference, SiteIntercept
from peeropt_core.models.model_file import Metadata, ModelFile
from peeropt_core.models.new_rows import (
    filled_features,
    labels_of,
    row_weights,
    score_classes,
    scored_rows,
)
from peeropt_core.models.penalty_path import PenaltyPath
from peeropt_core.models.response import Response
from peeropt_core.models.test_metrics import log_probabilities, survival_metrics

# Beyond this many, the names of numbered features would outweigh the coefficients.
_MAX_NUMBERED_NAMES = 100_000


@dataclass(frozen=True, eq=False)
class LinearModel:
    """z = coef·a + intercept, in the data's own units.

    `coef` is (d,) and `intercept` (), or (K, d) and (K,) for K > 2 classes. Of two classes,
    `schema.classes[1]` is the positive one. `fill` holds the pooled means for missing cells,
    and `deviations` the features' pooled standard deviations; both are (d,). With site effects
    `intercept` is the mean of the sites' own, by their rows.
    """

    main_array: ClassVar[str] = "coef"

    coef: Array
    intercept: Array
    schema: Schema
    spec: DataSpec
    loss: str
    fill: Vector | None = None
    response: Response = field(default_factory=Response)
    deviations: Vector | None = None
    inference: Inference | None = None
    sites: tuple[SiteIntercept, ...] = ()
    stopped: bool = False  # its run was stopped before the end
    path: PenaltyPath | None = None  # where cross-validation chose its penalty or radius

    def at_site(self, name: str) -> "LinearModel":
        """The model with that site's own intercept."""
        intercepts = {own.site: own.estimate for own in self.sites}
        if not intercepts:
            raise InputError(
                "The model has no intercept for each site. That needs data.site_effects, "
                "and a run without masks."
            )
        if name not in intercepts:
            raise unknown("site", name, intercepts)
        return replace(self, intercept=np.array(intercepts[name]))

    def decision(self, table: Table) -> Array:
        """z for every row; NaN for one that `missing = "drop"` leaves out."""
        X = filled_features(table, self.schema, self.spec, self.fill)
        z = np.asarray(X @ self.coef.T + self.intercept)
        offset = offsets(table)
        return z if offset is None else np.asarray((z.T + offset).T)

    def predict(self, table: Table) -> Array:
        """Means, or labels as the data has them. A row that is left out gets NaN or ""."""
        z, classes = self.decision(table), self.schema.classes
        return labels_of(z, classes) if classes else self.response.mean(z)

    def probabilities(self, table: Table) -> Array:
        """One column per class, in the order of `schema.classes`."""
        if self.response.link is not Link.LOGIT:
            raise InputError(f"Only the logistic loss gives probabilities, not {self.loss}.")
        return np.asarray(np.exp(log_probabilities(self.decision(table))))

    def score(self, table: Table) -> dict[str, float]:
        """Weighted metrics over the rows that have a target and a prediction."""
        z, weights = self.decision(table), row_weights(table)
        if not self.schema.task.has_target:
            scored = scored_rows(table, z, np.zeros(table.rows))
            mean_square = float(np.average(z[scored] ** 2, weights=weights[scored]))
            return {"mean_square": mean_square, "rows": int(scored.sum())}
        y = targets(table, self.schema, self.spec)
        if self.response.hazard:
            event = self._events(table)
            scored = scored_rows(table, z, y + event)
            return survival_metrics(z[scored], y[scored], event[scored], weights[scored])
        if classes := self.schema.classes:
            probabilistic = self.response.link is Link.LOGIT
            return score_classes(table, z, y, classes, probabilistic=probabilistic)
        scored = scored_rows(table, z, y)
        return self.response.metrics(z[scored], y[scored], weights[scored], table.source)

    def _events(self, table: Table) -> Vector:
        if "event" not in table.auxiliary:
            raise InputError(f"{table.source} lacks the column of events, so it cannot be scored.")
        return table.auxiliary["event"]

    def to_bytes(self) -> bytes:
        arrays = {
            "coef": np.ascontiguousarray(self.coef),
            "intercept": np.asarray(self.intercept),
            "classes": np.array(self.schema.classes, dtype=str),
        }
        if self.schema.names or self.schema.features <= _MAX_NUMBERED_NAMES:
            arrays["feature_names"] = np.array(self.schema.feature_names(), dtype=str)
        optional = {"fill": self.fill, "deviations": self.deviations}
        arrays |= {name: array for name, array in optional.items() if array is not None}
        about = self.response, self.inference, self.sites, self.stopped
        return Metadata(self.loss, self.schema, self.spec, *about, path=self.path).pack_with(arrays)

    @classmethod
    def from_file(cls, file: ModelFile) -> Self:
        about = file.about
        features, classes = about.schema.features, len(about.schema.classes)
        outputs, contrasts = ((classes,), classes - 1) if classes > 2 else ((), 1)
        if about.inference and not about.inference.fits(contrasts, features):
            raise InputError(
                f"{file.source} is damaged: its standard errors do not match its terms."
            )
        stores_link = file.arrays["format"] > 1
        return cls(
            coef=file.array("coef", *outputs, features),
            intercept=file.array("intercept", *outputs),
            schema=about.schema,
            spec=about.data,
            loss=about.loss,
            fill=file.optional("fill", features),
            response=about.response if stores_link else Response.of_format_1(about.loss),
            deviations=file.optional("deviations", features),
            inference=about.inference,
            sites=about.sites,
            stopped=about.stopped,
            path=about.path,
        )
