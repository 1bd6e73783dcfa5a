"""Reads rows to predict: their columns are chosen by the schema, and the target is optional."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import msgspec

from peeropt_core.data.categories import quote
from peeropt_core.data.column_roles import Roles, Sheet, roles_in, sheet_table
from peeropt_core.data.in_memory import frame_sheet, table_from, with_target
from peeropt_core.data.missing import check_cells
from peeropt_core.data.read import open_data
from peeropt_core.data.schema import Schema
from peeropt_core.data.spec import DataSpec, Task
from peeropt_core.data.table import Table
from peeropt_core.errors import InputError


def read_new_rows(path: Path, schema: Schema, spec: DataSpec) -> Table:
    content, locate = open_data(path, spec, schema.task, schema.names or ())
    labels_only = isinstance(content, Table) and content.libsvm and not content.cells.nnz
    if labels_only and schema.index_base is None:  # a lone column of numbers is the one feature
        content, locate = open_data(path, msgspec.structs.replace(spec, format="csv"), schema.task)
    if isinstance(content, Sheet):
        content = _table(content, schema, spec)
    check_cells(content, spec, locate)
    return content


def new_rows_from(X: Any, y: Any, schema: Schema, spec: DataSpec, source: str) -> Table:
    """The same for an array, a sparse matrix or a data frame."""
    if hasattr(X, "columns") and (sheet := frame_sheet(X, source)).names and schema.names:
        return with_target(_table(sheet, schema, spec), y)
    # Known by position, X has the columns that training used, or those that it was given.
    shape = getattr(X, "shape", ())
    exclude = () if schema.names or shape[1:] == (schema.width,) else spec.exclude
    text = spec.categorical if exclude else tuple(index for index, _ in schema.words)
    columns = DataSpec(exclude=exclude, categorical=text)
    return table_from(X, y, task=schema.task, source=source, spec=columns)


def _table(sheet: Sheet, schema: Schema, spec: DataSpec) -> Table:
    if schema.task is Task.COMPLETION:
        return sheet_table(sheet, _rating_roles(sheet, schema, spec), schema.task)
    roles = _by_name(sheet, schema) if schema.names else _by_place(sheet, schema, spec)
    text = frozenset(roles.features[index] for index, _ in schema.words)
    labels = frozenset([] if roles.target is None else [roles.target])
    roles = replace(roles, text=text | labels, numeric=frozenset(roles.features) - text)
    return sheet_table(sheet, roles, schema.task)


def _by_name(sheet: Sheet, schema: Schema) -> Roles:
    if sheet.names is None:
        raise InputError(
            f"{sheet.source} has no header, but the model knows its columns by name. Add one."
        )
    features = []
    for name in schema.names or ():
        if (at := sheet.named(name)) is None:
            raise InputError(f"{sheet.source} lacks the column {quote(name)}. Add it.")
        features.append(at)
    return Roles(features, sheet.named(schema.target) if schema.target else None)


def _by_place(sheet: Sheet, schema: Schema, spec: DataSpec) -> Roles:
    had_target = schema.task is not Task.UNSUPERVISED or spec.target is not None
    full = schema.width + len(set(spec.exclude)) + had_target
    if sheet.width not in (full, full - had_target, schema.width):
        raise InputError(
            f"{sheet.source} has {sheet.width} columns, but the training data had {full}. "
            "Give the same columns in the same order, with or without the target."
        )
    if sheet.width == schema.width:
        return Roles(range(sheet.width), None)
    roles = roles_in(replace(sheet, width=full), spec, schema.task)
    if sheet.width == full or roles.target is None:
        return roles
    return Roles([at - (at > roles.target) for at in roles.features], None)


def _rating_roles(sheet: Sheet, schema: Schema, spec: DataSpec) -> Roles:
    if schema.names and all(sheet.named(name) is not None for name in schema.names):
        roles = _by_name(sheet, schema)
        return replace(roles, text=frozenset(roles.features))
    if sheet.width == 2:
        return Roles((0, 1), None, frozenset((0, 1)))
    return roles_in(sheet, spec, schema.task)
