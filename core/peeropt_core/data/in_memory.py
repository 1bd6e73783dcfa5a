"""Data that is already typed: arrays, sparse matrices and data frames."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from peeropt_core.arrays import Array
from peeropt_core.data.categories import Column, spell, text_column
from peeropt_core.data.column_roles import Sheet, roles_in, sheet_table, target_column
from peeropt_core.data.spec import DataSpec, Task
from peeropt_core.data.table import Table
from peeropt_core.errors import InputError


def table_from(
    X: Any, y: Any = None, *, task: Task, source: str = "the data", spec: DataSpec | None = None
) -> Table:
    """A table of an array, a SciPy sparse matrix or a data frame (pandas, Polars, Arrow).

    Without `y` the table has no target, unless `spec.target` names a column of `X`. For
    completion, `X` has the two id columns and `y` the ratings.
    """
    spec = spec or DataSpec()
    if y is not None:
        spec = DataSpec(exclude=spec.exclude, categorical=spec.categorical)
    if sparse.issparse(X):
        if task is Task.COMPLETION or spec.target is not None:
            raise InputError(
                f"{source} is a sparse matrix, which can only hold features. Give the target "
                "as y, and ratings as two columns of ids in X with their values in y."
            )
        table = _plain_table(Table(source, task, _csr(X, source)), spec)
    else:
        if not hasattr(X, "columns"):
            X = _array(X, 2, source)
        by_column = spec.categorical or spec.target is not None or task is Task.COMPLETION
        if isinstance(X, np.ndarray) and X.dtype.kind in "biuf" and not by_column:
            table = _plain_table(Table(source, task, np.ascontiguousarray(X, np.float64)), spec)
        else:
            sheet = frame_sheet(X, source)
            has_target = y is None and task is Task.COMPLETION and sheet.width > 2
            table = sheet_table(sheet, roles_in(sheet, spec, task, has_target=has_target), task)
    return with_target(table, y)


def with_target(table: Table, y: Any) -> Table:
    if y is None or table.task is Task.UNSUPERVISED:
        return table
    values = _array(y, 1, table.source)
    if len(values) != table.rows:
        raise InputError(
            f"X of {table.source} has {table.rows} rows but y has {len(values)}. "
            "Give one target per row."
        )
    sheet = replace(frame_sheet(values[:, None], table.source), names=["y"])
    return replace(table, target=target_column(sheet, 0, table.task, declared=True))


def _plain_table(table: Table, spec: DataSpec) -> Table:
    """Apply data.exclude to a table that is one matrix of numbers."""
    if spec.categorical:
        raise InputError(
            f"{table.source} is sparse, so data.categorical does not apply. Remove it."
        )
    if not spec.exclude or not table.width:
        return table
    sheet = Sheet(table.source, table.rows, table.width, None, lambda at, _: table.column(at))
    excluded = sheet.find_all(spec.exclude)
    kept = np.delete(np.arange(table.width), list(excluded.values()))
    return replace(table.select(kept.tolist()), excluded=tuple(excluded))


def frame_sheet(frame: Any, source: str) -> Sheet:
    """The columns of a two-dimensional array, or of a pandas, Polars or Arrow table."""
    rows, width = frame.shape
    if not width:
        raise InputError(f"{source} has no columns. Give at least one feature.")
    labels = list(getattr(frame, "column_names" if _is_arrow(frame) else "columns", ()))
    # pandas numbers the columns of a frame that was given no names.
    names = None if labels in ([], list(range(width))) else [str(label) for label in labels]

    def column(at: int, as_text: bool) -> Column:
        cells = frame.column(at) if _is_arrow(frame) else getattr(frame, "iloc", frame)[:, at]
        try:
            return _column(cells, as_text)
        except TypeError as error:
            raise InputError(
                f"{source}: column {sheet.title(at)} holds {error}, not numbers or text. "
                "Convert it, or leave it out with data.exclude."
            ) from None

    sheet = Sheet(source, rows, width, names, column)
    return sheet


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
        raise TypeError(f"values of type {values.dtype}")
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
    raise TypeError(f"values of type {type(value).__name__}")


def _array(values: Any, dimensions: int, source: str) -> Array:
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
        name, wanted = ("X", "rows by columns") if dimensions == 2 else ("y", "one value per row")
        raise InputError(f"{name} of {source} has shape {array.shape}. It must be {wanted}.")
    return array


def _csr(matrix: Any, source: str) -> Any:
    if matrix.ndim != 2 or matrix.dtype.kind not in "biuf":
        raise InputError(f"X of {source} must be a matrix of real numbers, rows by columns.")
    cells = sparse.csr_array(matrix, dtype=np.float64, copy=True)
    cells.sum_duplicates()
    return cells
