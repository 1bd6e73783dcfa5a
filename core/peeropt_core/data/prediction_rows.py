"""Reads rows to predict: their columns are chosen by the schema, and the target is optional."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from peeropt_core.data.categories import quote
from peeropt_core.data.checks.cells import PREDICTORS, incomplete_rows
from peeropt_core.data.checks.findings import refusal
from peeropt_core.data.checks.inspection import check_new_rows
from peeropt_core.data.column_types import sheet_table
from peeropt_core.data.design_matrix import feature_matrix, targets
from peeropt_core.data.in_memory import frame_sheet, table_from, with_auxiliary, with_target
from peeropt_core.data.kinds import kind_of
from peeropt_core.data.raw_columns import Sheet
from peeropt_core.data.read import open_data
from peeropt_core.data.schema import Schema
from peeropt_core.data.spec import DataSpec
from peeropt_core.data.table import Table
from peeropt_core.errors import InputError


def read_new_rows(path: Path, schema: Schema, spec: DataSpec) -> Table:
    """Every row of the file, with the columns that the model was fitted to."""
    content, locate = open_data(path, spec, schema.task, schema.names or ())
    labels_only = isinstance(content, Table) and content.libsvm and not content.cells.nnz
    if labels_only and schema.index_base is None:  # a lone column of numbers is the one feature
        as_table = msgspec.structs.replace(spec, format="csv")
        content, locate = open_data(path, as_table, schema.task, schema.names or ())
    if isinstance(content, Sheet):
        content = _table(_named(content, schema, spec), schema, spec)
    check_new_rows(content, spec, locate)
    return _with_predictors(content, schema)


def new_rows_from(
    X: Any,
    y: Any,
    schema: Schema,
    spec: DataSpec,
    source: str,
    auxiliary: Mapping[str, Any] | None = None,
) -> Table:
    """The same for an array, a sparse matrix or a data frame. `auxiliary` has arrays by role."""
    sheet = None
    if schema.names and (hasattr(X, "columns") or spec.names):
        sheet = _named(frame_sheet(X, source), schema, spec)
    if sheet and sheet.names:
        table = with_target(_table(sheet, schema, spec), y)
    else:
        # Known by position, X has the columns that training used, or those that it was given.
        columns = DataSpec(categorical=tuple(index for index, _ in schema.words))
        given = spec.exclude or spec.auxiliary
        if given and not schema.names and getattr(X, "shape", ())[1:] != (schema.width,):
            columns = msgspec.structs.replace(spec, target=None)
        table = table_from(X, y, task=schema.task, source=source, spec=columns)
    return _with_predictors(with_auxiliary(table, **(auxiliary or {})), schema)


def check_scorable(table: Table, schema: Schema, spec: DataSpec) -> None:
    """Refuse new rows on which no model with this schema could be scored."""
    scored = ~incomplete_rows(table) if spec.missing == "drop" else np.ones(table.rows, bool)
    if not schema.task.has_ids:
        feature_matrix(table, schema, spec)
    if schema.task.has_target:
        if table.target is None:
            target = f" {quote(schema.target)}" if schema.target else ""
            raise InputError(f"{table.source} lacks the target{target}, so it cannot be scored.")
        y = targets(table, schema, spec)
        scored &= ~np.isnan(y)
        if schema.classes and scored.any() and (y[scored] < 0).all():
            raise InputError(
                f"No label in {table.source} is one of the training data's classes "
                f"({', '.join(schema.classes[:10])}). Spell them alike, or list the positive "
                "ones of both files in data.positive."
            )
    if not scored.any():
        raise InputError(
            f"{table.source} has no complete row with a target, so it cannot be scored."
        )


def _named(sheet: Sheet, schema: Schema, spec: DataSpec) -> Sheet:
    """data.names lists the training file's columns. New rows may lack the target, or more."""
    if spec.names is None or sheet.names:
        return sheet
    unlabelled = [name for name in spec.names if name != schema.target]
    choices = (
        spec.names,
        unlabelled,
        [name for name in spec.names if name in (schema.names or ())],
    )
    return sheet.with_names(next((c for c in choices if len(c) == sheet.width), spec.names))


def _table(sheet: Sheet, schema: Schema, spec: DataSpec) -> Table:
    roles = kind_of(schema.task).new_roles(sheet, schema, spec)
    table, findings = sheet_table(sheet, roles, schema.task)
    if findings:
        raise refusal(sheet.source, findings, flags=False)
    return table


def _with_predictors(table: Table, schema: Schema) -> Table:
    for role, name in schema.auxiliary.items():
        if role in PREDICTORS and role not in table.auxiliary:
            raise InputError(
                f"{table.source} lacks the column {quote(name or role)}, which holds the model's "
                f"{role}. Add it."
            )
    return table
