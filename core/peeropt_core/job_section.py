"""A table of the job file, and its validation."""

import math
import re
from collections.abc import Mapping
from functools import cache
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin

import msgspec

from peeropt_core.errors import InputError, unknown

Positive = Annotated[float, msgspec.Meta(gt=0)]
NonNegative = Annotated[float, msgspec.Meta(ge=0)]
Count = Annotated[int, msgspec.Meta(ge=1)]
Natural = Annotated[int, msgspec.Meta(ge=0)]


class Section(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """Keys with types and defaults. `__post_init__` may raise InputError for a bad combination."""


S = TypeVar("S", bound=Section)

fields_of = cache(msgspec.structs.fields)  # it evaluates the annotations each time


def parse_section(kind: type[S], table: object, name: str) -> S:
    """Check the table called `name` against `kind`, naming the key at fault."""
    if not isinstance(table, Mapping):
        raise InputError(f"[{name}] must be a table of keys, not {table!r}.")
    types = {field.encode_name: field.type for field in fields_of(kind)}
    for key, value in table.items():
        if key not in types:
            raise unknown(f"[{name}] key", key, types)
        if isinstance(value, float) and not math.isfinite(value):
            raise InputError(f"{name}.{key} must be a finite number, not {value}.")
        choices = _choices(types[key])
        if isinstance(value, str) and choices and value not in choices:
            raise unknown(f"{name}.{key}", value, choices)
    try:
        return msgspec.convert(table, kind)
    except msgspec.ValidationError as error:
        if isinstance(error.__cause__, InputError):
            raise error.__cause__ from None
        complaint = str(error).replace(" | null", "")
        if found := re.fullmatch(r"(.*) - at `\$\.(\w+).*`", complaint):
            key = found[2]
            raise InputError(f"{name}.{key} = {table[key]!r} is wrong. {found[1]}.") from None
        raise InputError(f"[{name}]: {complaint}.") from None


def section_table(section: Section) -> dict[str, Any]:
    """The inverse of `parse_section`. TOML has no null, so unset keys are left out."""
    return _without_nulls(msgspec.to_builtins(section))


def _without_nulls(table: dict[str, Any]) -> dict[str, Any]:
    kept = {key: value for key, value in table.items() if value is not None}
    return {k: _without_nulls(v) if isinstance(v, dict) else v for k, v in kept.items()}


def _choices(annotation: Any) -> list[str]:
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [choice for part in get_args(annotation) for choice in _choices(part)]
