"""What `data.missing` does to a table."""

import logging
from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from peeropt_core.arrays import Array
from peeropt_core.data.categories import quote
from peeropt_core.data.spec import DataSpec, Task
from peeropt_core.data.table import Table
from peeropt_core.errors import InputError

log = logging.getLogger(__name__)

# Says where a row (counted from 0) is in its source: "line 12".
Locate: TypeAlias = Callable[[int], str]


def row_number(row: int) -> str:
    return f"row {row + 1}"


def incomplete_rows(table: Table) -> Array:
    """Which rows lack a cell, the target aside."""
    if table.dense:
        return np.asarray(np.isnan(table.cells).any(axis=1))
    lacking = np.zeros(table.rows, dtype=bool)
    entries = np.flatnonzero(np.isnan(table.cells.data))
    lacking[np.searchsorted(table.cells.indptr, entries, side="right") - 1] = True
    return lacking


def check_cells(table: Table, spec: DataSpec, locate: Locate = row_number) -> None:
    """Refuse infinities, and missing cells unless the job provides for them."""
    values = table.cells if table.dense else table.cells.data
    # An id cannot be filled in.
    allowed = spec.missing == "drop" or (
        spec.missing != "error" and table.task is not Task.COMPLETION
    )
    bad = np.isinf(values) if allowed else ~np.isfinite(values)
    if bad.any():
        first = int(np.argmax(bad))
        if table.dense:
            row, column = divmod(first, table.width)
        else:
            row = int(np.searchsorted(table.cells.indptr, first, side="right")) - 1
            column = int(table.cells.indices[first])
        place = f"{table.source}, {locate(row)}, {_column_name(table, column)}"
        if np.isinf(values.flat[first]):
            raise InputError(f"{place}: the value is infinite. Correct it or remove the row.")
        choices = '"drop"' if table.task is Task.COMPLETION else '"drop", "mean" or "zero"'
        raise InputError(
            f"{place}: the value is missing (empty, NA or NaN). "
            f"Fill it in, or set data.missing to {choices}."
        )
    if table.target and np.isinf(table.target.values).any():
        place = _target_place(table, np.isinf(table.target.values), locate)
        raise InputError(f"{place}: the target is infinite. Correct it or remove the row.")


def settle(table: Table, spec: DataSpec, locate: Locate = row_number) -> Table:
    """The rows to train on. Cells stay missing only where the job says to fill them."""
    check_cells(table, spec, locate)
    if table.task is Task.UNSUPERVISED:
        table = replace(table, target=None)
    unlabelled = np.isnan(table.target.values) if table.target else np.zeros(table.rows, bool)
    if spec.missing == "drop":
        keep = np.flatnonzero(~(incomplete_rows(table) | unlabelled))
        if len(keep) == table.rows:
            return table
        if not len(keep):
            raise InputError(
                f"Every row of {table.source} has a missing cell, so dropping them leaves none. "
                'Leave the empty columns out with data.exclude, or set data.missing = "mean".'
            )
        dropped = table.rows - len(keep)
        log.warning(
            "%s: dropped %d of %d rows for a missing cell.", table.source, dropped, table.rows
        )
        return table.take(keep)
    if unlabelled.any():
        place = _target_place(table, unlabelled, locate)
        raise InputError(
            f"{place}: the target is missing (empty, NA or NaN). "
            'Fill it in, or set data.missing = "drop".'
        )
    return table


def _column_name(table: Table, column: int) -> str:
    if table.names:
        return f"column {quote(table.names[column])}"
    return f"index {column}" if table.libsvm else f"feature {column} (counting from 0)"


def _target_place(table: Table, bad: Array, locate: Locate) -> str:
    place = f"{table.source}, {locate(int(np.argmax(bad)))}"
    return f"{place}, column {quote(table.target_name)}" if table.target_name else place
