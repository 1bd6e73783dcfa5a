"""What every model does with new rows: their features, their labels, and which ones are scored."""

import numpy as np

from peeropt_core.arrays import Array, Matrix, Vector
from peeropt_core.data.categories import all_numbers
from peeropt_core.data.checks.inspection import check_new_rows
from peeropt_core.data.design_matrix import feature_matrix
from peeropt_core.data.schema import Schema
from peeropt_core.data.spec import DataSpec
from peeropt_core.data.table import Table
from peeropt_core.errors import InputError
from peeropt_core.models.test_metrics import class_metrics, log_probabilities


def filled_features(table: Table, schema: Schema, spec: DataSpec, fill: Vector | None) -> Matrix:
    """(rows, features), with `fill`, the pooled means, in place of missing cells."""
    check_new_rows(table, spec)
    X = feature_matrix(table, schema, spec)
    if fill is not None and isinstance(X, np.ndarray):
        X = np.where(np.isnan(X), fill, X)
    elif fill is not None:
        X.data = np.where(np.isnan(X.data), fill[X.indices], X.data)
    return X


def labels_of(z: Array, classes: tuple[str, ...]) -> Array:
    """The likeliest class of each row, as the data has it. A row without scores gets NaN or ""."""
    labels, blank = np.array(classes), np.array([""])
    if all_numbers(classes):
        labels, blank = labels.astype(np.float64), np.array([np.nan])
        if all(label.lstrip("-").isdigit() for label in classes):
            labels = labels.astype(np.int64)
    chosen, left_out = labels[log_probabilities(z).argmax(axis=1)], _left_out(z)
    return np.where(left_out, blank, chosen) if left_out.any() else chosen


def score_classes(
    table: Table, z: Array, y: Vector, classes: tuple[str, ...], *, probabilistic: bool
) -> dict[str, float]:
    """y holds class indices, with −1 for a label that the model lacks."""
    scored = scored_rows(table, z, y)
    if (y[scored] < 0).all():
        raise InputError(
            f"No label in {table.source} is one of the model's classes "
            f"({', '.join(classes[:10])}). Spell them as the training data does."
        )
    weights = row_weights(table)[scored]
    return class_metrics(z[scored], y[scored].astype(np.int64), weights, probabilistic)


def row_weights(table: Table) -> Vector:
    return table.auxiliary.get("weights", np.ones(table.rows))


def scored_rows(table: Table, z: Array, y: Vector) -> Array:
    """Whether each row has a score, a target and a weight."""
    scored = ~(_left_out(z) | np.isnan(y)) & (row_weights(table) > 0)
    if not scored.any():
        raise InputError(
            f"{table.source} has no complete row with a target, so it cannot be scored."
        )
    return np.asarray(scored)


def _left_out(z: Array) -> Array:
    return np.asarray(np.isnan(z) if z.ndim == 1 else np.isnan(z).any(axis=1))
