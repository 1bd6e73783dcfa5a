"""Columns that are unfit as features: ids, and categories that are too many or spelt two ways."""

from collections.abc import Collection, Iterator, Mapping

import numpy as np

from peeropt_core.data.categories import name_key, quote
from peeropt_core.data.checks.findings import Finding, Flag, excluding
from peeropt_core.data.column_ref import ColumnRef
from peeropt_core.data.raw_columns import is_index
from peeropt_core.data.spec import DataSpec
from peeropt_core.data.table import Table

# With more rows than this, a value that is never repeated is no coincidence.
FEW_ROWS = 50
# With this many, it is worth a remark.
_SOME_ROWS = 8


def is_declared(name: str | None, spec: DataSpec) -> bool:
    """Whether the job vouches for a column's categories. An index could be any column's."""
    return any(
        is_index(key) or name_key(str(key)) == name_key(name or "")
        for key in spec.categorical_columns
    )


def _case_clash(words: Collection[str]) -> tuple[str, str] | None:
    seen: dict[str, str] = {}
    for word in words:
        if (other := seen.setdefault(word.casefold(), word)) != word:
            return other, word
    return None


def category_finding(
    column: ColumnRef, holders: Mapping[str, str], rows: int, spec: DataSpec, *, whole: bool
) -> Finding | None:
    """`holders` maps each category to " at SITE", or to "" within one file.

    Only in the `whole` data does a text that is never repeated prove an id.
    """
    declared, count = is_declared(column.name, spec), len(holders)
    if count > spec.max_categories:
        return Finding(
            column.title,
            f"it has {count:,} different values, and the limit is {spec.max_categories:,}",
            "Leave it out with data.exclude, or raise data.max_categories.",
            "has more categories than data.max_categories",
            remedy=excluding(column),
        )
    if not declared and count == rows >= _SOME_ROWS:
        problem = "has another text in every row, like an id"
        return Finding(
            column.title, f"it {problem}",
            "Leave it out with data.exclude, or list it in data.categorical.", problem,
            remedy=excluding(column), decisive=whole and rows > FEW_ROWS,
        )  # fmt: skip
    return (
        None if declared else case_finding(column.title, holders, Flag("categorical", column.key))
    )


def case_finding(title: str, holders: Mapping[str, str], remedy: Flag | None) -> Finding | None:
    if (clash := _case_clash(holders)) is None:
        return None
    both = " and ".join(quote(word) + holders[word] for word in clash)
    return Finding(
        title, f"{both} differ only in case",
        "Spell them alike, or list the column in data.categorical to keep them apart.",
        "has categories that differ only in case", remedy=remedy,
    )  # fmt: skip


def category_findings(table: Table, spec: DataSpec, *, whole: bool) -> dict[int, Finding]:
    """By column."""
    found = {
        at: category_finding(table.ref(at), dict.fromkeys(words, ""), table.rows, spec, whole=whole)
        for at, words in table.words.items()
    }
    return {at: finding for at, finding in found.items() if finding}


def row_counters(table: Table) -> Iterator[int]:
    """The columns of numbers that number the rows one by one, in any order."""
    if not table.dense or table.rows < _SOME_ROWS:
        return
    # The first rows rule out nearly every column, which spares sorting it whole.
    steps = np.diff(np.sort(table.cells[:100], axis=0), axis=0)
    for at in np.flatnonzero(((steps >= 1) & (steps == np.rint(steps))).all(axis=0)).tolist():
        if at not in table.words and (np.diff(np.sort(table.cells[:, at])) == 1).all():
            yield at
