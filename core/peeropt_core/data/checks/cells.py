"""Cells that cannot be fitted: gaps, infinities, and values outside their role's range."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from peeropt_core.arrays import Array, Vector
from peeropt_core.data.categories import all_numbers, name_key, spell
from peeropt_core.data.checks.findings import HAS_GAPS, Finding, Flag, excluding
from peeropt_core.data.formula.terms import Variable
from peeropt_core.data.raw_columns import Locate
from peeropt_core.data.spec import DataSpec
from peeropt_core.data.table import Table

# For each auxiliary column: which of its values are wrong, and what a right one is.
_RANGES: Mapping[str, tuple[Callable[[Vector], Array], str]] = {
    "weights": (lambda values: values < 0, "a weight is 0 or more"),
    "exposure": (lambda values: values <= 0, "an exposure is above 0"),
    "event": (lambda values: (values != 0) & (values != 1), "an event is 1 if observed, else 0"),
}
# New rows need these for a prediction. The target, weights and events only serve to score them.
PREDICTORS = ("offset", "exposure")
_MISSING = "is missing (empty, NA or NaN)"


@dataclass(frozen=True, eq=False)
class _RangeTest:
    """One rule, applied to one column."""

    title: str
    noun: str  # what a cell of the column is: "the weight"
    values: Vector
    wrong: Array  # for each row, whether it breaks the rule
    rule: str


def incomplete_rows(table: Table) -> Array:
    """Which rows lack a cell, the target and the auxiliary columns aside."""
    if table.dense:
        return np.asarray(np.isnan(table.cells).any(axis=1))
    lacking = np.zeros(table.rows, dtype=bool)
    entries = np.flatnonzero(np.isnan(table.cells.data))
    lacking[np.searchsorted(table.cells.indptr, entries, side="right") - 1] = True
    return lacking


def complete_rows(table: Table) -> Array:
    """Which rows `missing = "drop"` keeps."""
    lacking = incomplete_rows(table)
    for values in _beside(table).values():
        lacking |= np.isnan(values)
    return ~lacking


def cell_findings(
    table: Table, spec: DataSpec, locate: Locate, *, training: bool = True
) -> list[Finding]:
    """One for each column and kind of fault."""
    gaps = [] if spec.missing == "drop" else list(_gaps_beside(table, spec, locate, training))
    # An id cannot be filled in.
    allowed = spec.missing == "drop" or (spec.missing != "error" and not table.task.has_ids)
    if not table.finite and not allowed:
        gaps = [*_gaps(table, spec, locate, must_drop=bool(gaps)), *gaps]
    infinities = [] if table.finite else list(_infinities(table, locate))
    return [*infinities, *_out_of_range(table, spec, locate), *gaps]


def _beside(table: Table) -> dict[str, Vector]:
    """The target and the auxiliary columns, by role."""
    return {**({"target": table.target.values} if table.target else {}), **table.auxiliary}


def _title(table: Table, spec: DataSpec, role: str) -> str:
    name = table.target_name if role == "target" else table.auxiliary_names.get(role)
    if name:
        return f"column {name!r}"
    key = getattr(spec, role)
    return "" if key is None else f"column {key}"


def _hits(table: Table, test: Callable[[Array], Array]) -> Iterator[tuple[int, int, int]]:
    """Each column with a cell that passes `test`, its first such row, and how many there are."""
    if table.dense:
        hits = test(table.cells)
        for column in np.flatnonzero(hits.any(axis=0)).tolist():
            yield column, int(np.argmax(hits[:, column])), int(hits[:, column].sum())
        return
    entries = np.flatnonzero(test(table.cells.data))
    columns, firsts, counts = np.unique(
        table.cells.indices[entries], return_index=True, return_counts=True
    )
    rows = np.searchsorted(table.cells.indptr, entries[firsts], side="right") - 1
    yield from zip(columns.tolist(), rows.tolist(), counts.tolist(), strict=True)


def _infinities(table: Table, locate: Locate) -> Iterator[Finding]:
    for column, row, _ in _hits(table, np.isinf):
        yield Finding(
            table.title(column), "the value is infinite", "Correct it or remove the row.",
            "has an infinite value", locate(row),
        )  # fmt: skip


def _gaps(table: Table, spec: DataSpec, locate: Locate, *, must_drop: bool) -> Iterator[Finding]:
    """The remedy keeps most of the data: it leaves out near-empty columns, then drops or fills."""
    gaps, fills = list(_hits(table, np.isnan)), not table.task.has_ids
    choosable = fills and table.dense and spec.formula is None
    empty = {column for column, _, count in gaps if choosable and 2 * count > table.rows}
    if len(empty) == table.width:
        empty = set()
    rest = table.select([at for at in range(table.width) if at not in empty]) if empty else table
    drop = must_drop or not fills or 2 * complete_rows(rest).sum() >= table.rows
    rule = Flag("missing", "drop" if drop else "mean")
    choices = '"drop", "mean" or "zero"' if fills else '"drop"'
    for column, row, count in gaps:
        yield Finding(
            table.title(column), f"the value {_MISSING}{_share(count, table)}",
            f"Fill it in, or set data.missing to {choices}.", HAS_GAPS, locate(row),
            excluding(table.ref(column)) if column in empty else rule,
        )  # fmt: skip


def _gaps_beside(table: Table, spec: DataSpec, locate: Locate, training: bool) -> Iterator[Finding]:
    for role, values in _beside(table).items():
        if (training or role in PREDICTORS) and (gaps := np.isnan(values)).any():
            yield Finding(
                _title(table, spec, role),
                f"{_noun(role)} {_MISSING}{_share(int(gaps.sum()), table)}",
                'Fill it in, or set data.missing = "drop".', HAS_GAPS,
                locate(int(np.argmax(gaps))), Flag("missing", "drop"),
            )  # fmt: skip


def _noun(role: str) -> str:
    return f"the {role.removesuffix('s')}"


def _share(count: int, table: Table) -> str:
    return f", as in {count:,} of {table.rows:,} rows" if count > 1 else ""


def _out_of_range(table: Table, spec: DataSpec, locate: Locate) -> Iterator[Finding]:
    """A row that is dropped for a gap may hold any number."""
    for test in _range_tests(table, spec):
        wrong, values, rule = test.wrong, test.values, test.rule
        if wrong.any() and spec.missing == "drop":
            wrong = wrong & complete_rows(table)
        if wrong.any():
            row = int(np.argmax(wrong))
            value = "infinite" if np.isinf(values[row]) else spell(float(values[row]))
            yield Finding(
                test.title, f"{test.noun} is {value}, but {rule}", "Correct it or remove the row.",
                f"has a value out of range ({rule})", locate(row),
            )  # fmt: skip


def _range_tests(table: Table, spec: DataSpec) -> Iterator[_RangeTest]:
    for role, values in _beside(table).items():
        title, noun = _title(table, spec, role), _noun(role)
        yield _RangeTest(title, noun, values, np.isinf(values), "it must be finite")
        if role in _RANGES:
            is_wrong, rule = _RANGES[role]
            yield _RangeTest(title, noun, values, np.isfinite(values) & is_wrong(values), rule)
    if (formula := spec.parsed_formula) is None:
        return
    if formula.target and table.target and table.target.words is None:
        title = _title(table, spec, "target")
        yield _domain_test(title, "the target", formula.target, table.target.values)
    places = {name_key(name): at for at, name in enumerate(table.names or ())}
    for variable in formula.variables:
        at = places.get(name_key(variable.column))
        if variable.steps and at is not None and all_numbers(table.words.get(at, ())):
            yield _domain_test(table.title(at), "the value", variable, table.column(at).numbers())


def _domain_test(title: str, noun: str, variable: Variable, values: Vector) -> _RangeTest:
    wrong = np.isfinite(values) & ~np.isfinite(variable.apply(values))
    return _RangeTest(title, noun, values, wrong, f"{variable.label} must be a finite number")
