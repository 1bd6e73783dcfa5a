"""A fitted model: its file, and its predictions for new rows."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from peeropt_core.arrays import Array, Vector
from peeropt_core.data.checks.cells import incomplete_rows
from peeropt_core.data.checks.inspection import check_new_rows
from peeropt_core.data.design_matrix import offsets, targets
from peeropt_core.data.kinds.ratings import pairs
from peeropt_core.data.npz import load_arrays
from peeropt_core.data.prediction_rows import new_rows_from, read_new_rows
from peeropt_core.data.schema import Schema
from peeropt_core.data.spec import DataSpec, Task
from peeropt_core.data.table import Table
from peeropt_core.errors import InputError, unknown
from peeropt_core.losses import Link
from peeropt_core.models.inference import Inference, SiteIntercept
from peeropt_core.models.low_rank import Factors
from peeropt_core.models.metadata import Metadata
from peeropt_core.models.new_rows import (
    filled_features,
    labels_of,
    row_weights,
    score_classes,
    scored_rows,
)
from peeropt_core.models.objective_model import ObjectiveModel
from peeropt_core.models.penalty_path import PenaltyPath
from peeropt_core.models.response import Response
from peeropt_core.models.test_metrics import (
    log_probabilities,
    survival_metrics,
    value_metrics,
)

STOPPED_WARNING = "This model is unfinished: its run was stopped. Go on with it by --resume."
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


@dataclass(frozen=True, eq=False)
class MatrixModel:
    """intercept + left·diag(values)·rightᵀ, which is never formed, plus any `biases`."""

    left: Array
    values: Vector
    right: Array
    intercept: Array | float
    schema: Schema
    spec: DataSpec
    loss: str
    biases: tuple[Vector, Vector] | None = None  # for each row and each column of the matrix
    stopped: bool = False  # its run was stopped before the end

    def decision(self, table: Table) -> Vector:
        """The rating of every pair. An unknown id has no factors and no bias."""
        check_new_rows(table, self.spec)
        rows, columns = pairs(table, self.schema)
        ratings = np.full(table.rows, float(self.intercept))
        known = np.flatnonzero((rows >= 0) & (columns >= 0))
        factors = Factors(self.left, self.values, self.right)
        ratings[known] += factors.entries(rows[known], columns[known])
        for bias, ids in zip(self.biases or (), (rows, columns), strict=False):
            ratings += np.where(ids >= 0, bias[ids], 0.0)
        ratings[incomplete_rows(table)] = np.nan
        return ratings

    def predict(self, table: Table) -> Vector:
        return self.decision(table)

    def score(self, table: Table) -> dict[str, float]:
        z, y = self.decision(table), targets(table, self.schema, self.spec)
        scored = scored_rows(table, z, y)
        unknown = np.minimum(*pairs(table, self.schema))[scored] < 0
        metrics = value_metrics(z[scored], y[scored], row_weights(table)[scored])
        return metrics | {"unknown_pairs": int(unknown.sum())}

    def to_bytes(self) -> bytes:
        arrays = {
            "left": np.ascontiguousarray(self.left),
            "values": self.values,
            "right": np.ascontiguousarray(self.right),
            "intercept": np.asarray(self.intercept),
            "row_ids": np.array(self.schema.ids[0], dtype=str),
            "column_ids": np.array(self.schema.ids[1], dtype=str),
        }
        if self.biases:
            arrays["row_biases"], arrays["column_biases"] = self.biases
        about = Metadata(self.loss, self.schema, self.spec, stopped=self.stopped)
        return about.pack_with(arrays)


Model: TypeAlias = LinearModel | MatrixModel | ObjectiveModel


def model_from_bytes(data: bytes, source: str = "The model") -> Model:
    arrays = load_arrays(data, source)
    about = Metadata.of_file(arrays, source)
    schema, common = about.schema, (about.schema, about.data, about.loss)

    def array(name: str, *shape: int) -> Array:
        found = arrays.get(name)
        if found is None or found.shape != shape or found.dtype.kind not in "fi":
            raise InputError(f"{source} is damaged: {name} should be numbers of shape {shape}.")
        return found

    if schema.task is Task.COMPLETION:
        rank, (height, width) = np.size(arrays.get("values", ())), schema.shape
        factors = array("left", height, rank), array("values", rank), array("right", width, rank)
        biases = None
        if "row_biases" in arrays:
            biases = array("row_biases", height), array("column_biases", width)
        return MatrixModel(*factors, array("intercept"), *common, biases, about.stopped)
    fill, deviations = (
        array(name, schema.features) if name in arrays else None for name in ("fill", "deviations")
    )
    if "parameters" in arrays:
        x = array("parameters", *arrays["parameters"].shape)
        units = array("units", 2, schema.features) if "units" in arrays else None
        return ObjectiveModel(x, *common, about.scale, fill, units, about.stopped)
    outputs = (len(schema.classes),) if len(schema.classes) > 2 else ()
    coef, intercept = array("coef", *outputs, schema.features), array("intercept", *outputs)
    contrasts = len(schema.classes) - 1 if outputs else 1
    if about.inference and not about.inference.fits(contrasts, schema.features):
        raise InputError(f"{source} is damaged: its standard errors do not match its terms.")
    response = about.response if arrays["format"] > 1 else Response.of_format_1(about.loss)
    return LinearModel(
        coef,
        intercept,
        *common,
        fill,
        response,
        deviations,
        about.inference,
        about.sites,
        about.stopped,
        about.path,
    )


def read_rows(path: Path, model: Model) -> Table:
    """A file of rows to predict or to score. It need not have the target."""
    return read_new_rows(path, model.schema, model.spec)


def rows_from(X: Any, model: Model, y: Any = None, **auxiliary: Any) -> Table:
    """The same for an array, a sparse matrix or a data frame, with arrays such as `offset`."""
    return new_rows_from(X, y, model.schema, model.spec, "the data", auxiliary)
