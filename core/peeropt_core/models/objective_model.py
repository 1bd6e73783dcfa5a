"""The parameters that minimise a user's objective. Predictions need that objective's code."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from peeropt_core.arrays import Array, Vector
from peeropt_core.data.design_matrix import targets
from peeropt_core.data.schema import Schema
from peeropt_core.data.spec import DataSpec
from peeropt_core.data.table import Table
from peeropt_core.errors import InputError
from peeropt_core.models.model_file import Metadata, ModelFile
from peeropt_core.models.new_rows import (
    filled_features,
    labels_of,
    row_weights,
    score_classes,
    scored_rows,
)
from peeropt_core.models.test_metrics import log_probabilities, value_metrics
from peeropt_core.objective import GuardedObjective, Objective


@dataclass(frozen=True, eq=False)
class ObjectiveModel:
    """`coef` is x, in the shape that the objective gave it.

    `fill` is (features,): the pooled means for missing cells. `units` is (2, features): the means
    and deviations by which the objective's rows are standardized.
    """

    main_array: ClassVar[str] = "parameters"

    coef: Array
    schema: Schema
    spec: DataSpec
    loss: str
    scale: float = 1.0
    fill: Vector | None = None
    units: Array | None = None
    stopped: bool = False  # its run was stopped before the end

    def decision(self, table: Table) -> Array:
        """(rows,) of values or class indices, or (rows, classes). A row left out gets NaN."""
        classes = len(self.schema.classes)
        objective = GuardedObjective(self.loss, "of this model", classes, self.scale)
        if type(objective.code).predict is Objective.predict:
            raise objective.error("has no predict method, so it cannot predict or be scored")
        X = filled_features(table, self.schema, self.spec, self.fill)
        complete = np.flatnonzero(~np.isnan(X.sum(axis=1)))
        rows = objective.rows(X[complete], self.units)
        returned = objective.call("predict", objective.code.predict, self.coef.copy(), rows)
        shapes = [(len(complete),), *([(len(complete), classes)] if classes else [])]
        found = objective.numbers("predictions", returned, *shapes)
        if classes and found.ndim == 1 and not np.isin(found, np.arange(classes)).all():
            raise objective.error(f"must predict a class from 0 to {classes - 1} for each row")
        z = np.full((table.rows, *found.shape[1:]), np.nan)
        z[complete] = found
        return z

    def predict(self, table: Table) -> Array:
        """Values, or labels as the data has them."""
        z, classes = self.decision(table), self.schema.classes
        return labels_of(self._by_class(z), classes) if classes else z

    def probabilities(self, table: Table) -> Array:
        """One column per class, in the order of `schema.classes`."""
        if (z := self.decision(table)).ndim == 1:
            raise InputError(f"The objective {self.loss!r} gives no log-odds for each class.")
        return np.asarray(np.exp(log_probabilities(z)))

    def score(self, table: Table) -> dict[str, float]:
        """Metrics over the rows that have a target and a prediction."""
        if not self.schema.task.has_target:
            raise InputError(f"The objective {self.loss!r} has no target to be scored against.")
        z, y = self.decision(table), targets(table, self.schema, self.spec)
        if classes := self.schema.classes:
            return score_classes(table, self._by_class(z), y, classes, probabilistic=z.ndim == 2)
        scored = scored_rows(table, z, y)
        return value_metrics(z[scored], y[scored], row_weights(table)[scored])

    def _by_class(self, z: Array) -> Array:
        """Scores of (rows, classes), also where the objective only names each row's class."""
        return z if z.ndim == 2 else -np.abs(z[:, None] - np.arange(len(self.schema.classes)))

    def to_bytes(self) -> bytes:
        arrays = {"parameters": self.coef, "classes": np.array(self.schema.classes, dtype=str)}
        optional = {"fill": self.fill, "units": self.units}
        arrays |= {name: array for name, array in optional.items() if array is not None}
        about = Metadata(self.loss, self.schema, self.spec, stopped=self.stopped, scale=self.scale)
        return about.pack_with(arrays)

    @classmethod
    def from_file(cls, file: ModelFile) -> Self:
        about, features = file.about, file.about.schema.features
        return cls(
            coef=file.array("parameters", *file.arrays["parameters"].shape),
            schema=about.schema,
            spec=about.data,
            loss=about.loss,
            scale=about.scale,
            fill=file.optional("fill", features),
            units=file.optional("units", 2, features),
            stopped=about.stopped,
        )
