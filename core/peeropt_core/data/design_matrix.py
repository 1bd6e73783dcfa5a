"""A site's table as the numbers that the solver works on, in the agreed order."""

import logging
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from peeropt_core.arrays import Indices, Matrix, Vector
from peeropt_core.data.categories import as_labels, name_key, quote
from peeropt_core.data.file_errors import file_error
from peeropt_core.data.formula.coding import CodedTerm, Factor, term_entries, term_width
from peeropt_core.data.formula.terms import Variable
from peeropt_core.data.missing import settle
from peeropt_core.data.schema import Schema
from peeropt_core.data.spec import DataSpec, Task
from peeropt_core.data.table import Table
from peeropt_core.data.targets import target_of
from peeropt_core.errors import InputError

log = logging.getLogger(__name__)

# Encoding categories gives a sparse matrix once it makes a table this many times wider.
_SPARSE_GROWTH = 4


@dataclass(frozen=True)
class Examples:
    """X is dense or CSR; NaN in it awaits the pooled mean. y is the target or the class's index.

    The others are (rows,), or None where the data has no such column. `offset` includes the
    logarithm of the exposure, and `event` is 1 where the time y was observed and 0 elsewhere.
    """

    X: Matrix
    y: Vector
    weights: Vector | None = None
    offset: Vector | None = None
    event: Vector | None = None


def encode(table: Table, schema: Schema, spec: DataSpec) -> Examples:
    """A site's training rows, with X of shape (rows, schema.features)."""
    table = settle(table, spec)
    y = targets(table, schema, spec) if schema.task.has_target else np.zeros(table.rows)
    if schema.task is Task.CLASSIFICATION:
        check_agreed(table, "a label", y)
    if table.auxiliary.keys() != schema.auxiliary.keys():
        raise _not_agreed(table, "other auxiliary columns, such as weights,")
    weights, event = table.auxiliary.get("weights"), table.auxiliary.get("event")
    return Examples(feature_matrix(table, schema, spec), y, weights, offsets(table), event)


def targets(table: Table, schema: Schema, spec: DataSpec) -> Vector:
    """Values, or class indices with −1 for a label that the schema lacks. NaN where missing."""
    target = target_of(table, spec)
    if schema.task is Task.CLASSIFICATION:
        return as_labels(target).positions(schema.classes)
    if target.words is not None:
        raise InputError(f"The target of {table.source} holds words, where numbers are needed.")
    return np.ascontiguousarray(target.values)


def offsets(table: Table) -> Vector | None:
    """What is added to each row's linear predictor: its offset and the log of its exposure."""
    offset, exposure = table.auxiliary.get("offset"), table.auxiliary.get("exposure")
    if exposure is None:
        return offset
    # Only a new row that is left out for a gap can have an exposure that is not positive.
    logarithm: Vector = np.log(np.where(exposure > 0, exposure, np.nan))
    return logarithm if offset is None else offset + logarithm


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
        return solver_matrix(libsvm_columns(table, base, schema.width), spec)
    table = _aligned(table, schema)
    vocabularies = dict(schema.words)
    for index, words in table.words.items():
        if words and index not in vocabularies:
            raise InputError(
                f"{table.source}, {table.title(index)}: it holds text such as {quote(words[0])}, "
                "where the model has numbers. Correct it."
            )
    plain = not vocabularies and not schema.terms
    return solver_matrix(table.cells if plain else _coded(table, schema), spec)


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


def check_agreed(table: Table, what: str, positions: Vector | Indices) -> None:
    """Refuse a table with a word that the schema lacks, which `positions` marks by −1."""
    if (positions < 0).any():
        raise _not_agreed(table, what)


def _not_agreed(table: Table, what: str) -> InputError:
    problem = (
        f"has {what} that the sites did not agree on when the run began. "
        "Start a new run that includes this data."
    )
    return file_error(table.source, problem)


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


def _coded(table: Table, schema: Schema) -> Matrix:
    _warn_of_new_categories(table, schema)
    terms = schema.terms or _one_hot_terms(schema)
    rows, columns, values = [], [], []
    start = 0
    for term in terms:
        places, entries = term_entries(term, [table.column(factor.column) for factor in term])
        known = np.flatnonzero((places >= 0) & (entries != 0))
        absent, width = np.flatnonzero(np.isnan(places)), term_width(term)
        rows += [known, np.repeat(absent, width)]
        columns += [start + places[known], start + np.tile(np.arange(width), len(absent))]
        values += [entries[known], np.full(len(absent) * width, np.nan)]
        start += width
    where = (np.concatenate(rows), np.concatenate(columns).astype(np.int64))
    matrix = sparse.coo_array((np.concatenate(values), where), (table.rows, start))
    return matrix.tocsr() if start > _SPARSE_GROWTH * len(terms) else matrix.toarray()


def _one_hot_terms(schema: Schema) -> tuple[CodedTerm, ...]:
    """Each column by itself, with a feature for every category."""
    vocabularies = dict(schema.words)
    return tuple((Factor(Variable(""), at, vocabularies.get(at)),) for at in range(schema.width))


def _warn_of_new_categories(table: Table, schema: Schema) -> None:
    meaning = "the reference level" if schema.terms else "no category"
    for index, words in schema.words:
        if unseen := np.count_nonzero(table.column(index).positions(words) < 0):
            log.warning(
                "%s: %d rows have a new category in %s, which counts as %s.",
                table.source, unseen, table.title(index), meaning,
            )  # fmt: skip


def solver_matrix(cells: Matrix, spec: DataSpec) -> Matrix:
    """In the layout that the kernels want, with zeros for gaps if the job says so."""
    if isinstance(cells, np.ndarray):
        return np.ascontiguousarray(np.nan_to_num(cells) if spec.missing == "zero" else cells)
    if not cells.has_sorted_indices:
        cells = cells.sorted_indices()
    values = np.nan_to_num(cells.data) if spec.missing == "zero" else cells.data
    indices, starts = (part.astype(np.int32, copy=False) for part in (cells.indices, cells.indptr))
    return sparse.csr_array((values, indices, starts), cells.shape)
