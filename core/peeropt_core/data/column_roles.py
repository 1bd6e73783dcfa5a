"""Which of a sheet's columns is the target, which are features, and which are left out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from peeropt_core.data.raw_columns import Sheet
from peeropt_core.data.spec import DataSpec
from peeropt_core.errors import InputError


@dataclass(frozen=True)
class Roles:
    """The part that each column of a sheet plays, by position."""

    features: Sequence[int]
    target: int | None
    text: frozenset[int] = frozenset()  # categories or labels, whatever they look like
    numeric: frozenset[int] = frozenset()
    excluded: tuple[str | int, ...] = ()
    auxiliary: Mapping[str, int] = field(default_factory=dict)


def named_target(sheet: Sheet, spec: DataSpec) -> int | None:
    if spec.target_column is None:
        return None
    setting = "data.formula" if spec.target is None else "data.target"
    return _wanted(sheet, spec, spec.target_column, setting)


def free_columns(sheet: Sheet, spec: DataSpec) -> list[int]:
    """Those that are neither excluded nor auxiliary."""
    taken = {*sheet.find_all((*spec.exclude, *spec.auxiliary.values())).values()}
    return [at for at in range(sheet.width) if at not in taken]


def roles_in(sheet: Sheet, spec: DataSpec, target: int | None) -> Roles:
    """The roles that the job gives to the columns other than `target`."""
    auxiliary = {
        role: _wanted(sheet, spec, key, f"data.{role}") for role, key in spec.auxiliary.items()
    }
    for role, at in auxiliary.items():
        if at == target:
            raise InputError(f"data.{role} names the target's column. Give it one of its own.")
    numeric: frozenset[int] = frozenset()
    if formula := spec.parsed_formula:
        features = [_wanted(sheet, spec, name, "data.formula") for name in formula.columns]
        if target in features:
            raise InputError(
                "The target is also a term of data.formula. Name another one before the ~."
            )
        inputs = [each.column for each in formula.variables if each.steps]
        numeric = frozenset(sheet.find_all(inputs).values())
    else:
        features = [at for at in free_columns(sheet, spec) if at != target]
    text = {sheet.require(key, "data.categorical") for key in spec.categorical_columns}
    if spec.positive and target is not None:
        text.add(target)
    excluded = tuple(sheet.find_all(spec.exclude))
    return Roles(features, target, frozenset(text), numeric, excluded, auxiliary)


def _wanted(sheet: Sheet, spec: DataSpec, key: str | int, setting: str) -> int:
    at = sheet.require(key, setting)
    if at in sheet.find_all(spec.exclude).values():
        raise InputError(f"{key!r} of {setting} is also in data.exclude. Remove it from one.")
    return at
