"""A fitted model: its file, and its predictions for new rows."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeAlias

import msgspec
import numpy as np

from peeropt_core.arrays import Array, Vector
from peeropt_core.data.categories import all_numbers
from peeropt_core.data.cell_checks import incomplete_rows
from peeropt_core.data.design_matrix import feature_matrix, offsets, targets
from peeropt_core.data.inspection import check_new_rows
from peeropt_core.data.kinds.ratings import pairs
from peeropt_core.data.npz import description_in, load_arrays, pack
from peeropt_core.data.prediction_rows import new_rows_from, read_new_rows
from peeropt_core.data.schema import Schema
from peeropt_core.data.spec import DataSpec, Task
from peeropt_core.data.table import Table
from peeropt_core.errors import InputError, unknown
from peeropt_core.losses import Link
from peeropt_core.models.inference import Inference, SiteIntercept
from peeropt_core.models.low_rank import Factors
from peeropt_core.models.response import Response
from peeropt_core.models.test_metrics import (
    class_metrics,
    log_probabilities,
    survival_metrics,
    value_metrics,
)

FORMAT = 2
STOPPED_WARNING = "This model is unfinished: its run was stopped. Go on with it by --resume."
_KEY = "model"
# Beyond this many, the names of numbered features would outweigh the coefficients.
_MAX_NUMBERED_NAMES = 100_000


class _Description(msgspec.Struct, frozen=True, omit_defaults=True):
    loss: str
    schema: Schema
    data: DataSpec
    response: Response = Response()
    inference: Inference | None = None
    sites: tuple[SiteIntercept, ...] = ()
    stopped: bool = False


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
        check_new_rows(table, self.spec)
        X = feature_matrix(table, self.schema, self.spec)
        if self.fill is not None and isinstance(X, np.ndarray):
            X = np.where(np.isnan(X), self.fill, X)
        elif self.fill is not None:
            X.data = np.where(np.isnan(X.data), self.fill[X.indices], X.data)
        z = np.asarray(X @ self.coef.T + self.intercept)
        offset = offsets(table)
        return z if offset is None else np.asarray((z.T + offset).T)

    def predict(self, table: Table) -> Array:
        """Means, or labels as the data has them. A row that is left out gets NaN or ""."""
        z, classes = self.decision(table), self.schema.classes
        if not classes:
            return self.response.mean(z)
        labels, blank = np.array(classes), np.array([""])
        if all_numbers(classes):
            labels, blank = labels.astype(np.float64), np.array([np.nan])
            if all(label.lstrip("-").isdigit() for label in classes):
                labels = labels.astype(np.int64)
        chosen, left_out = labels[log_probabilities(z).argmax(axis=1)], _left_out(z)
        return np.where(left_out, blank, chosen) if left_out.any() else chosen

    def probabilities(self, table: Table) -> Array:
        """One column per class, in the order of `schema.classes`."""
        if self.response.link is not Link.LOGIT:
            raise InputError(f"Only the logistic loss gives probabilities, not {self.loss}.")
        return np.asarray(np.exp(log_probabilities(self.decision(table))))

    def score(self, table: Table) -> dict[str, float]:
        """Weighted metrics over the rows that have a target and a prediction."""
        z, weights = self.decision(table), _weights(table)
        if not self.schema.task.has_target:
            scored = _scored(table, z, np.zeros(table.rows))
            mean_square = float(np.average(z[scored] ** 2, weights=weights[scored]))
            return {"mean_square": mean_square, "rows": int(scored.sum())}
        y = targets(table, self.schema, self.spec)
        if self.response.hazard:
            event = self._events(table)
            scored = _scored(table, z, y + event)
            return survival_metrics(z[scored], y[scored], event[scored], weights[scored])
        scored = _scored(table, z, y)
        if not self.schema.classes:
            return self.response.metrics(z[scored], y[scored], weights[scored], table.source)
        if (y[scored] < 0).all():
            raise InputError(
                f"No label in {table.source} is one of the model's classes "
                f"({', '.join(self.schema.classes[:10])}). Spell them as the training data does."
            )
        probabilistic = self.response.link is Link.LOGIT
        return class_metrics(z[scored], y[scored].astype(np.int64), weights[scored], probabilistic)

    def _events(self, table: Table) -> Vector:
        if "event" in self.schema.auxiliary and "event" not in table.auxiliary:
            raise InputError(f"{table.source} lacks the column of events, so it cannot be scored.")
        return table.auxiliary.get("event", np.ones(table.rows))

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
        return _pack(self, arrays, self.response, self.inference, self.sites)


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
        scored = _scored(table, z, y)
        unknown = np.minimum(*pairs(table, self.schema))[scored] < 0
        metrics = value_metrics(z[scored], y[scored], _weights(table)[scored])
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
        return _pack(self, arrays)


Model: TypeAlias = LinearModel | MatrixModel


def model_from_bytes(data: bytes, source: str = "The model") -> Model:
    arrays = load_arrays(data, source)
    about = description_in(arrays, FORMAT, _KEY, _Description, source)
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
    outputs = (len(schema.classes),) if len(schema.classes) > 2 else ()
    coef, intercept = array("coef", *outputs, schema.features), array("intercept", *outputs)
    fill, deviations = (
        array(name, schema.features) if name in arrays else None for name in ("fill", "deviations")
    )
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
    )


def read_rows(path: Path, model: Model) -> Table:
    """A file of rows to predict or to score. It need not have the target."""
    return read_new_rows(path, model.schema, model.spec)


def rows_from(X: Any, model: Model, y: Any = None, **auxiliary: Any) -> Table:
    """The same for an array, a sparse matrix or a data frame, with arrays such as `offset`."""
    return new_rows_from(X, y, model.schema, model.spec, "the data", auxiliary)


def _pack(model: Model, arrays: dict[str, Array], *linear: Any) -> bytes:
    # A model is passed on, so it keeps no paths, and nothing of how its training rows were divided.
    plain = DataSpec()
    spec = msgspec.structs.replace(
        model.spec.without_paths(), format=None, partition=plain.partition,
        concentration=plain.concentration,
    )  # fmt: skip
    about = _Description(model.loss, model.schema, spec, *linear)
    return pack(arrays, FORMAT, _KEY, msgspec.structs.replace(about, stopped=model.stopped))


def _left_out(z: Array) -> Array:
    return np.asarray(np.isnan(z) if z.ndim == 1 else np.isnan(z).any(axis=1))


def _weights(table: Table) -> Vector:
    return table.auxiliary.get("weights", np.ones(table.rows))


def _scored(table: Table, z: Array, y: Vector) -> Array:
    scored = ~(_left_out(z) | np.isnan(y)) & (_weights(table) > 0)
    if not scored.any():
        raise InputError(
            f"{table.source} has no complete row with a target, so it cannot be scored."
        )
    return np.asarray(scored)
