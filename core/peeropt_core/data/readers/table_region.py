"""Where the table lies in a worksheet, among its titles, notes and totals."""

import logging
import math
import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from peeropt_core.data.readers.header import (
    Record,
    is_header,
    is_word,
    keeps_column,
    looks_numeric,
    warn_of_skipped_data,
)
from peeropt_core.data.readers.typed_cells import cell_text, is_number
from peeropt_core.data.spec import ReadingSpec
from peeropt_core.errors import InputError
from peeropt_core.text_files import tidy

log = logging.getLogger(__name__)

# Rows of equal length, with "" for an empty cell.
Grid: TypeAlias = Sequence[Sequence[Any]]

_SAMPLE = 250  # rows that decide the layout
_MOST_ABOVE = 50  # rows of titles
_FEW_TITLES = 5  # that even a short table may have
_TOTAL = re.compile(
    r"((grand )?totals?|totale|totaal|sum|summe|somme|suma|gesamt|mean|average|mittelwert|moyenne)"
    r" ?:?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Region:
    """Rows and columns count from 0. `start` is the header's row, or else the first of `rows`."""

    start: int
    rows: Sequence[int]
    columns: Sequence[int]
    names: list[str] | None


def holds_table(grid: Grid) -> bool:
    """As against a cover sheet or a list of notes, which has no two columns with a number in."""
    sample = _records(grid, _filled_rows(grid, 0)[:_SAMPLE])
    wide = [row for row in sample if sum(map(bool, row.cells)) > 1]
    return sum(any(map(looks_numeric, row.cells)) for row in wide) > 1


def find_region(
    grid: Grid, spec: ReadingSpec, source: str, *, ratings: bool, known: Collection[str]
) -> Region:
    filled = _filled_rows(grid, spec.skip or 0)
    sample = _records(grid, filled[:_SAMPLE])
    if not sample:
        raise InputError(f"{source} has no rows below those that data.skip passes over.")
    core = _core_columns(sample)
    numeric = [at for at in core if _mostly_numbers(sample, at)]
    first = 0 if spec.skip is not None else _first_row(sample, core, numeric)
    narrow = [_narrowed(row, core) for row in sample[first:]]
    start, rows = filled[first], filled[first:]
    above = [_narrowed(row, core) for row in _records(grid, _filled_rows(grid[:start], 0))]
    header = is_header(narrow, spec, source, "row", ratings=ratings, known=known)
    warn_of_skipped_data(above, narrow[header:], source, "row")
    titles = [tidy(cell) for cell in sample[first].cells]
    # A sparse column without a name, beside the table, holds remarks.
    span = [*core, *(at for at, title in enumerate(titles) if title)]
    columns = range(min(span), max(span) + 1) if header else range(len(titles))
    rows = [row for row in rows[header:] if any(cell_text(grid[row][at]) for at in columns)]
    rows = _without_footer(grid, rows, core, numeric, source)
    kept = [
        at
        for at in columns
        if keeps_column(
            titles[at] if header else None,
            filled=any(cell_text(grid[row][at]) for row in rows),
            first=at == columns[0] < columns[-1],
            source=source,
        )
    ]
    return Region(start, rows, kept, [titles[at] for at in kept] if header else None)


def _filled_rows(grid: Grid, start: int) -> list[int]:
    return [row for row in range(start, len(grid)) if any(map(cell_text, grid[row]))]


def _records(grid: Grid, rows: Sequence[int]) -> list[Record]:
    return [Record(row + 1, [cell_text(cell) for cell in grid[row]]) for row in rows]


def _narrowed(row: Record, columns: Sequence[int]) -> Record:
    return Record(row.line, [row.cells[at] for at in columns])


def _core_columns(sample: Sequence[Record]) -> list[int]:
    """Those that most rows fill. A lone cell in its row is a title, if any row has more."""
    wide = [row for row in sample if sum(map(bool, row.cells)) > 1] or sample
    counts = Counter(at for row in wide for at, cell in enumerate(row.cells) if cell)
    return sorted(at for at, count in counts.items() if 2 * count > max(counts.values()))


def _mostly_numbers(sample: Sequence[Record], at: int) -> bool:
    cells = [row.cells[at] for row in sample if sum(map(bool, row.cells)) > 1]
    return sum(map(looks_numeric, cells)) >= max(1, sum(map(is_word, cells)))


def _first_row(sample: Sequence[Record], core: Sequence[int], numeric: Sequence[int]) -> int:
    """The place in `sample` of the header, or else of the first row of data."""

    def words(at: int) -> int:
        cells = [sample[at].cells[column] for column in core] if at < len(sample) else []
        return 0 if any(map(looks_numeric, cells)) else sum(map(is_word, cells))

    head = range(min(len(sample), _MOST_ABOVE))
    for at in head if numeric else ():
        # Words above an empty row and a row of words are a title, as "Exported by | Ana" is.
        title = words(at + 1) == len(core) and sample[at + 1].line > sample[at].line + 1
        # Further down than the middle, a row of words is a note below the table.
        if words(at) == len(core) and not title and at <= len(sample) / 2 + _FEW_TITLES:
            return at
    for at in head:
        cells = [sample[at].cells[column] for column in core]
        if all(cells) or any(looks_numeric(sample[at].cells[column]) for column in numeric):
            unnamed_column = at and words(at - 1) >= max(2, len(core) - 1)
            return at - bool(unnamed_column and numeric)
    return 0


def _without_footer(
    grid: Grid, rows: list[int], core: Sequence[int], numeric: Sequence[int], source: str
) -> list[int]:
    end = len(rows)
    while end > 1 and (
        _is_note([cell_text(grid[rows[end - 1]][at]) for at in core], bool(numeric))
        or _is_total(grid, rows[: end - 1], rows[end - 1], numeric)
    ):
        end -= 1
    if end < len(rows):
        first, last = rows[end] + 1, rows[-1] + 1
        which = f"row {first}" if first == last else f"rows {first} to {last}"
        log.warning("%s: left out %s, as notes or totals below the table.", source, which)
    return rows[:end]


def _is_note(cells: Sequence[str], among_numbers: bool) -> bool:
    filled = [cell for cell in cells if cell]
    few = 2 * len(filled) <= len(cells) if among_numbers else len(filled) <= 1 < len(cells)
    return few and all(map(is_word, filled))


def _is_total(grid: Grid, above: Sequence[int], row: int, numeric: Sequence[int]) -> bool:
    """It says so, in a word that its column does not have otherwise, or it holds the sums."""
    for at, cell in enumerate(grid[row]):
        if _TOTAL.fullmatch(cell_text(cell)) and all(grid[other][at] != cell for other in above):
            return True
    sums = [at for at in numeric if is_number(grid[row][at])]
    return len(sums) > 1 and len(above) > 4 and all(_is_sum(grid, above, row, at) for at in sums)


def _is_sum(grid: Grid, above: Sequence[int], row: int, at: int) -> bool:
    terms = [grid[other][at] for other in above if is_number(grid[other][at]) and grid[other][at]]
    return len(terms) > 1 and math.isclose(sum(terms), grid[row][at], rel_tol=1e-9)
