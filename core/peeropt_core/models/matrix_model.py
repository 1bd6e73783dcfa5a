"""The factors of a completed matrix: its predictions, its scores and its file."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from peeropt_core.arrays import Array, Vector
from peeropt_core.data.checks.cells import incomplete_rows
from peeropt_core.data.checks.inspection import check_new_rows
from peeropt_core.data.design_matrix import targets
from peeropt_core.data.kinds.ratings import pairs
from peeropt_core.data.schema import Schema
from peeropt_core.data.spec import DataSpec
from peeropt_core.data.table import Table
from peeropt_core.models.low_rank import Factors
from peeropt_core.models.model_file import Metadata, ModelFile
from peeropt_core.models.new_rows import row_weights, scored_rows
from peeropt_core.models.test_metrics import value_metrics


@dataclass(frozen=True, eq=False)
class MatrixModel:
    """intercept + left·diag(values)·rightᵀ, which is never formed, plus any `biases`."""

    main_array: ClassVar[str] = "values"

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

    @classmethod
    def from_file(cls, file: ModelFile) -> Self:
        about, rank = file.about, file.arrays["values"].size
        (height, width), biases = about.schema.shape, None
        if "row_biases" in file.arrays:
            biases = file.array("row_biases", height), file.array("column_biases", width)
        return cls(
            left=file.array("left", height, rank),
            values=file.array("values", rank),
            right=file.array("right", width, rank),
            intercept=file.array("intercept"),
            schema=about.schema,
            spec=about.data,
            loss=about.loss,
            biases=biases,
            stopped=about.stopped,
        )
