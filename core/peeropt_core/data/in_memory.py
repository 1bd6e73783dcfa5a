"""Data that is already typed: arrays, sparse matrices and data frames."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from peeropt_core.arrays import Array
from peeropt_core.data.categories import Column, spell, text_column
from peeropt_core.data.checks.findings import refusal
from peeropt_core.data.checks.inspection import check_weights
from peeropt_core.data.column_roles import Roles
from peeropt_core.data.column_types import sheet_table
from peeropt_core.data.kinds import kind_of
from peeropt_core.data.raw_columns import Sheet, UnusableColumn
from peeropt_core.data.spec import AUXILIARY, DataSpec, Task
from peeropt_core.data.table import Table
from peeropt_core.errors import InputError, unknown


def table_from(
    X: Any, y: Any = None, *, task: Task, source: str = "the data", spec: DataSpec | None = None
) -> Table:
    """A table of an array, a SciPy sparse matrix or a data frame (pandas, Polars, Arrow).

    Without `y` the table has no target, unless `spec` names a column of `X`. For completion, `X`
    has the two id columns and `y` the ratings.
    """
    spec = spec or DataSpec()
    names_target = y is None and spec.target is not None
    by_column = names_target or spec.formula or spec.auxiliary or task.has_ids
    if sparse.issparse(X):
        if by_column or spec.categorical:
            raise InputError(
                f"{source} is a sparse matrix, which can only hold features that are numbers. "
                "Give the target as y and weights as an array, or give a dense array or a data "
                "frame. Ratings are two columns of ids in X, with their values in y."
            )
        return with_target(_plain_table(Table(source, task, _csr(X, source)), spec), y)
    if not hasattr(X, "columns"):
        X = _array(X, 2, source)
    numbers = isinstance(X, np.ndarray) and X.dtype.kind in "biuf"
    if numbers and not (by_column or spec.categorical or spec.names):
        table = _plain_table(Table(source, task, np.ascontiguousarray(X, np.float64)), spec)
        return with_target(table, y)
    sheet = frame_sheet(X, source).with_names(spec.names)
    table = kind_of(task).tabulate(sheet, spec, task, has_y=y is not None, in_file=False)
    return with_target(table, y)


def with_target(table: Table, y: Any) -> Table:
    if y is None or not table.task.has_target:
        return table
    return replace(table, target=_given_apart(table, "y", y, Roles((), 0, frozenset([0]))).target)


def with_auxiliary(table: Table, **arrays: Any) -> Table:
    """Adds `weights`, `offset`, `exposure` or `event`, each with a number for every row."""
    auxiliary = dict(table.auxiliary)
    for role, values in arrays.items():
        if role not in AUXILIARY:
            raise unknown("array", role, AUXILIARY)
        if values is not None:
            roles = Roles((), None, auxiliary={role: 0})
            auxiliary |= _given_apart(table, role, values, roles).auxiliary
    table = replace(table, auxiliary=auxiliary)
    check_weights(table)
    return table


def _given_apart(table: Table, name: str, given: Any, roles: Roles) -> Table:
    values = _array(given, 1, table.source, name)
    if len(values) != table.rows:
        raise InputError(
            f"X of {table.source} has {table.rows} rows but {name} has {len(values)}. "
            "Give one value per row."
        )
    sheet = frame_sheet(values[:, None], table.source).with_names([name])
    column, findings = sheet_table(sheet, roles, table.task)
    if findings:
        raise refusal(table.source, findings, flags=False)
    return column


def _plain_table(table: Table, spec: DataSpec) -> Table:
    """Apply data.exclude to a table that is one matrix of numbers."""
    if not spec.exclude or not table.width:
        return table
    sheet = Sheet(table.source, table.rows, table.width, None, lambda at, _: table.column(at))
    excluded = sheet.find_all(spec.exclude)
    kept = np.delete(np.arange(table.width), list(excluded.values()))
    return replace(table.select(kept.tolist()), excluded=tuple(excluded))


def frame_sheet(frame: Any, source: str) -> Sheet:
    """The columns of a two-dimensional array, or of a pandas, Polars or Arrow table."""
    if not hasattr(frame, "columns"):
        frame = _array(frame, 2, source)
    rows, width = frame.shape
    if not width:
        raise InputError(f"{source} has no columns. Give at least one feature.")
    labels = list(getattr(frame, "column_names" if _is_arrow(frame) else "columns", ()))
    # pandas numbers the columns of a frame that was given no names.
    names = None if labels in ([], list(range(width))) else [str(label) for label in labels]

    def column(at: int, as_text: bool) -> Column:
        cells = frame.column(at) if _is_arrow(frame) else getattr(frame, "iloc", frame)[:, at]
        return _column(cells, as_text)

    return Sheet(source, rows, width, names, column)


def _is_arrow(frame: Any) -> bool:
    return type(frame).__module__.startswith("pyarrow")


def _column(cells: Any, as_text: bool) -> Column:
    if _is_arrow(cells) and hasattr(cells.type, "index_type"):
        # On its way to NumPy, a gap in a column of categories would become one of them.
        cells = cells.cast(cells.type.value_type)
    values = np.asarray(cells)
    if as_text and values.dtype.kind == "f":
        # A gap turns integers into floats on their way to NumPy.
        listed = cells.to_pylist() if _is_arrow(cells) else list(cells)
        values = np.array(listed, dtype=object)
    if values.dtype.kind == "f" or (values.dtype.kind in "iu" and not as_text):
        return Column(values.astype(np.float64))
    if values.dtype.kind not in "biuUSOT":
        raise _unusable(values.dtype.name)
    # Integers go this way when they are ids: above 2**53 a float would merge them.
    seen: dict[str, int] = {}
    codes = [seen.setdefault(_text(value), len(seen)) for value in values.tolist()]
    return text_column(list(seen), np.array(codes, dtype=np.int64))


def _text(value: Any) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    if isinstance(value, float | np.floating):
        return "" if value != value else spell(float(value))
    if value is None or type(value).__name__ in ("NAType", "NaTType"):
        return ""
    if isinstance(value, int | np.integer | np.bool_) or type(value).__name__ == "Decimal":
        return str(value)
    raise _unusable(type(value).__name__)


def _unusable(kind: str) -> UnusableColumn:
    times = kind.lower().startswith(("date", "time"))
    return UnusableColumn("dates or times" if times else f"values of type {kind}")


def _array(values: Any, dimensions: int, source: str, name: str = "X") -> Array:
    if isinstance(values, np.ma.MaskedArray):
        values = values.tolist()  # with None for what is masked
    try:
        array = np.asarray(values)
        if array.dtype.kind == "U" and not isinstance(values, np.ndarray):
            array = np.asarray(values, dtype=object)  # or a NaN among words would become "nan"
    except ValueError:
        raise InputError(f"The rows of {source} differ in length. Make them equal.") from None
    if dimensions == 1 and array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != dimensions:
        wanted = "rows by columns" if dimensions == 2 else "one value per row"
        raise InputError(f"{name} of {source} has shape {array.shape}. It must be {wanted}.")
    return array


def _csr(matrix: Any, source: str) -> Any:
    if matrix.ndim != 2 or matrix.dtype.kind not in "biuf":
        raise InputError(f"X of {source} must be a matrix of real numbers, rows by columns.")
    cells = sparse.csr_array(matrix, dtype=np.float64, copy=True)
    cells.sum_duplicates()
    return cells
