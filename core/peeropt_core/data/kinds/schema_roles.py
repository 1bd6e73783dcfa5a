"""The roles of the columns of new rows, which a model's schema decides."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from peeropt_core.data.categories import quote
from peeropt_core.data.checks.cells import PREDICTORS
from peeropt_core.data.column_roles import Roles, free_columns, named_target, roles_in
from peeropt_core.data.raw_columns import Sheet
from peeropt_core.data.schema import Schema
from peeropt_core.data.spec import DataSpec
from peeropt_core.errors import InputError
from peeropt_core.formatting import name_some


def roles_by_name(sheet: Sheet, schema: Schema) -> Roles:
    if sheet.names is None:
        raise InputError(
            f"{sheet.source} has no header, but the model knows its columns by name. "
            "Add one, or give them in data.names."
        )
    found = {name: sheet.named(name) for name in schema.names or ()}
    if absent := [quote(name) for name, at in found.items() if at is None]:
        noun, them = ("column", "it") if len(absent) == 1 else ("columns", "them")
        raise InputError(f"{sheet.source} lacks the {noun} {name_some(absent, 20)}. Add {them}.")
    # A column that training was given as an array goes by the name of its role.
    auxiliary = {role: sheet.named(name or role) for role, name in schema.auxiliary.items()}
    target = sheet.named(schema.target) if schema.target else None
    return _typed([at for at in found.values() if at is not None], target, auxiliary, schema)


def roles_by_place(sheet: Sheet, schema: Schema, spec: DataSpec) -> Roles:
    had_target = schema.task.has_target or spec.target is not None
    full = schema.width + len(set(spec.exclude)) + len(spec.auxiliary) + had_target
    if sheet.width not in (full, full - had_target, schema.width):
        raise InputError(
            f"{sheet.source} has {sheet.width} columns, but the training data had {full}. "
            "Give the same columns in the same order, with or without the target."
        )
    if sheet.width == schema.width:
        return _typed(range(sheet.width), None, {}, schema)
    training = replace(sheet, width=full)
    target = named_target(training, spec)
    if target is None and had_target:
        target = free_columns(training, spec)[-1]
    roles = roles_in(training, spec, target)
    if sheet.width == full or target is None:
        return _typed(roles.features, target, roles.auxiliary, schema)
    needed = {
        role: at - (at > target) for role, at in roles.auxiliary.items() if role in PREDICTORS
    }
    return _typed([at - (at > target) for at in roles.features], None, needed, schema)


def _typed(
    features: Sequence[int], target: int | None, auxiliary: Mapping[str, int | None], schema: Schema
) -> Roles:
    text = frozenset(features[index] for index, _ in schema.words)
    labels = frozenset([] if target is None else [target])
    present = {role: at for role, at in auxiliary.items() if at is not None}
    return Roles(features, target, text | labels, frozenset(features) - text, auxiliary=present)
