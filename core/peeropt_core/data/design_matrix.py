"""A site's table as the numbers that the solver works on, in the agreed order."""

import logging
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from peeropt_core.arrays import Indices, Matrix, Vector
from peeropt_core.data.categories import as_labels, name_key, quote
from peeropt_core.data.missing import settle
from peeropt_core.data.schema import Schema, swapped
from peeropt_core.data.spec import DataSpec, Task
from peeropt_core.data.summary import column_title
from peeropt_core.data.table import Table
from peeropt_core.errors import InputError

log = logging.getLogger(__name__)

# One-hot encoding gives a sparse matrix once it makes a table this many times wider.
_SPARSE_GROWTH = 4


@dataclass(frozen=True)
class Examples:
    """X is dense or CSR; NaN in it awaits the pooled mean. y is the target or the class's index."""

    X: Matrix
    y: Vector


@dataclass(frozen=True)
class Ratings:
    rows: Indices
    columns: Indices
    values: Vector


def encode(table: Table, schema: Schema, spec: DataSpec) -> Examples | Ratings:
    table = settle(table, spec)
    y = np.zeros(table.rows) if schema.task is Task.UNSUPERVISED else targets(table, schema)
    if schema.task is Task.COMPLETION:
        rows, columns = pairs(table, schema)
        _check_known(table, "an id", np.minimum(rows, columns))
        return Ratings(rows, columns, y)
    if schema.task is Task.CLASSIFICATION:
        _check_known(table, "a label", y)
    if schema.task is not Task.COLUMNS:
        return Examples(feature_matrix(table, schema, spec), y)
    cells = table.cells
    if table.libsvm:
        base = schema.index_base or 0
        cells = libsvm_columns(table, base, int(cells.indices.max(initial=0)) + 1 - base)
    return Examples(_finished(cells, spec), y)


def targets(table: Table, schema: Schema) -> Vector:
    """Values, or class indices with −1 for a label that the schema lacks. NaN where missing."""
    if table.target is None:
        raise InputError(f"{table.source} has no target. Give y, or name it in data.target.")
    if schema.task is Task.CLASSIFICATION:
        return as_labels(table.target).positions(schema.classes)
    if table.target.words is not None:
        raise InputError(f"The target of {table.source} holds words, where numbers are needed.")
    return np.ascontiguousarray(table.target.values)


def pairs(table: Table, schema: Schema) -> tuple[Indices, Indices]:
    """Each rating's row and column in the matrix, or −1 for an id that the schema lacks."""
    if table.width != 2:
        raise InputError(f"{table.source} needs two columns of ids, not {table.width}.")
    order = (1, 0) if swapped(table.names, schema.names) else (0, 1)
    rows, columns = (
        np.nan_to_num(table.column(at).positions(ids), nan=-1).astype(np.int64)
        for at, ids in zip(order, schema.ids, strict=True)
    )
    return rows, columns


def feature_matrix(table: Table, schema: Schema, spec: DataSpec) -> Matrix:
    """Every row, with the schema's features. An unseen category or index counts for nothing."""
    if table.libsvm:
        if schema.words or schema.names:
            raise InputError(
                f"{table.source} is a LIBSVM file, but the model has named or text columns. "
                "Give a table like the training data."
            )
        base = spec.index_base if schema.index_base is None else schema.index_base
        if base is None:
            base = int((table.cells.indices > 0).all())
        return _finished(libsvm_columns(table, base, schema.width), spec)
    table = _aligned(table, schema)
    vocabularies = dict(schema.words)
    for index, words in table.words.items():
        if words and index not in vocabularies:
            raise InputError(
                f"Column {column_title(schema.names, index)} of {table.source} holds text such "
                f"as {quote(words[0])}, where the model has numbers. Correct it."
            )
    return _finished(_one_hot(table, schema) if vocabularies else table.cells, spec)


def libsvm_columns(table: Table, base: int, width: int) -> Matrix:
    """The matrix whose first column is index `base`."""
    cells = table.cells
    if cells.nnz and cells.indices.min() < base:
        raise InputError(
            f"{table.source} has index 0, but the training data's indices start at 1. "
            "Renumber it, or train with data.index_base = 0."
        )
    if beyond := np.count_nonzero(cells.indices >= width + base):
        log.warning(
            "%s: ignored %d entries with an index above %d, the highest in the training data.",
            table.source, beyond, width + base - 1,
        )  # fmt: skip
        cells = cells[:, : width + base]
    return sparse.csr_array((cells.data, cells.indices - base, cells.indptr), (table.rows, width))


def _check_known(table: Table, what: str, positions: Vector | Indices) -> None:
    if (positions < 0).any():
        raise InputError(
            f"{table.source} has {what} that the sites did not agree on when the run began. "
            "Start a new run that includes this data."
        )


def _aligned(table: Table, schema: Schema) -> Table:
    if table.names is None or schema.names is None:
        if table.width != schema.width:
            raise InputError(
                f"{table.source} has {table.width} columns of features, but {schema.width} are "
                "needed. Give the training data's columns, in their order."
            )
        return table
    if table.names == schema.names:
        return table
    own = {name_key(name): at for at, name in enumerate(table.names)}
    for name in schema.names:
        if name_key(name) not in own:
            raise InputError(f"{table.source} lacks the column {quote(name)}. Add it.")
    return table.select([own[name_key(name)] for name in schema.names])


def _one_hot(table: Table, schema: Schema) -> Matrix:
    vocabularies = dict(schema.words)
    rows, columns, values = [], [], []
    start = 0
    for index in range(schema.width):
        column, words = table.column(index), vocabularies.get(index)
        if words is None:
            present = np.flatnonzero(column.values)
            rows.append(present)
            columns.append(np.full(len(present), start))
            values.append(column.values[present])
            start += 1
            continue
        positions = column.positions(words)
        known, absent = np.flatnonzero(positions >= 0), np.flatnonzero(np.isnan(positions))
        if unseen := table.rows - len(known) - len(absent):
            title = column_title(schema.names, index)
            log.warning(
                "%s: %d rows have a new category in column %s.", table.source, unseen, title
            )
        rows += [known, np.repeat(absent, len(words))]
        columns += [start + positions[known], start + np.tile(np.arange(len(words)), len(absent))]
        values += [np.ones(len(known)), np.full(len(absent) * len(words), np.nan)]
        start += len(words)
    places = (np.concatenate(rows), np.concatenate(columns).astype(np.int64))
    matrix = sparse.coo_array((np.concatenate(values), places), (table.rows, start))
    return matrix.tocsr() if start > _SPARSE_GROWTH * schema.width else matrix.toarray()


def _finished(cells: Matrix, spec: DataSpec) -> Matrix:
    if isinstance(cells, np.ndarray):
        return np.ascontiguousarray(np.nan_to_num(cells) if spec.missing == "zero" else cells)
    if not cells.has_sorted_indices:
        cells = cells.sorted_indices()
    values = np.nan_to_num(cells.data) if spec.missing == "zero" else cells.data
    indices, starts = (part.astype(np.int32, copy=False) for part in (cells.indices, cells.indptr))
    return sparse.csr_array((values, indices, starts), cells.shape)
