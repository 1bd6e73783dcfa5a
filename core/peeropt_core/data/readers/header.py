"""Whether a table's first row holds names, in a text file or a worksheet."""

import logging
import re
from collections import Counter
from collections.abc import Collection, Sequence
from typing import NamedTuple

from peeropt_core.data.categories import MISSING, name_key, quote
from peeropt_core.data.spec import ReadingSpec
from peeropt_core.errors import InputError
from peeropt_core.text_files import tidy

log = logging.getLogger(__name__)

_NUMERIC = re.compile(r"[+\-−]?([\d.,][\d.,'’ ]*([eE][+-]?\d+)?|inf(inity)?)", re.IGNORECASE)


class Record(NamedTuple):
    line: int  # from 1
    cells: list[str]


def looks_numeric(cell: str) -> bool:
    """In any country's spelling."""
    return bool(_NUMERIC.fullmatch(tidy(cell)))


def is_word(cell: str) -> bool:
    return tidy(cell) not in ("", *MISSING) and not looks_numeric(cell)


def usual_width(sample: Sequence[Record]) -> tuple[int, int]:
    """The commonest number of cells (the largest, in a tie) and how many rows have it."""
    counts = Counter(len(row.cells) for row in sample)
    return max(counts.items(), key=lambda item: (item[1], item[0]))


def is_header(
    sample: Sequence[Record],
    spec: ReadingSpec,
    source: str,
    unit: str,
    *,
    ratings: bool,
    known: Collection[str],
) -> bool:
    """`known` holds names that a header is expected to have. `unit` is "line" or "row"."""
    if spec.header is not None:
        return spec.header
    first, rest, known = sample[0], sample[1:], known or spec.names or ()
    cells = [tidy(cell) for cell in first.cells]
    if known and {name_key(name) for name in known} <= {name_key(cell) for cell in cells}:
        return True
    numbers = [cell for cell in cells if looks_numeric(cell)]
    if ratings and (numbers or len(cells) > 2):
        return not numbers and all(map(is_word, cells[:3]))
    if numbers and rest and len(cells) != usual_width(rest)[0]:
        return False  # a bad row, which the parser will name
    # The first row's words: those above numbers, those met again below, and those that alone
    # among their column's values are never repeated.
    heads, recurs, alone = [], [], []
    for at, cell in enumerate(cells):
        if not is_word(cell):
            continue
        below = [tidy(row.cells[at]) for row in rest if at < len(row.cells)]
        counts = Counter(filter(is_word, below))
        if sum(map(looks_numeric, below)) > counts.total():
            heads.append(cell)
        elif cell in counts:
            recurs.append(cell)
        elif counts.total() >= 4 and min(counts.values()) > 1:
            alone.append(cell)
    # pandas names the columns of a frame without names 0, 1, 2…
    counting = len(numbers) > 2 and numbers in (
        [str(n) for n in range(base, base + len(numbers))] for base in (0, 1)
    )
    if heads and (not numbers or counting):
        return True
    if (spec.names and not heads) or (numbers and not (heads or alone or (counting and rest))):
        return False
    if not numbers:
        if ratings:
            return name_key(cells[0]).startswith("user") and not re.search(r"\d", cells[0])
        if not recurs:
            return True
        if len(recurs) == len(cells):
            return False
    evidence = f" (see {quote((heads + alone)[0])})" if heads or alone else ""
    advice = "Correct it, or set data.header to true or false."
    raise InputError(
        f"{source}, {unit} {first.line}: {quote(', '.join(cells))} could be a header or a row of "
        f"data{evidence}. {advice}",
        f"The first row of the data could be a header or not. {advice}",
    )


def keeps_column(name: str | None, *, filled: bool, first: bool, source: str) -> bool:
    """`name` is None without a header. pandas and R write row labels as a first, unnamed column."""
    if name == "" and filled and first:
        log.warning("%s: the first column has no name, so it is left out as row labels.", source)
        return False
    return filled or bool(name)


def warn_of_skipped_data(
    skipped: Sequence[Record], rows: Sequence[Record], source: str, unit: str
) -> None:
    """`rows` is the top of the table, without its header."""
    if lines := [row.line for row in skipped if _fits(row, rows)]:
        more = f" and {len(lines) - 1:,} more" if len(lines) > 1 else ""
        log.warning(
            "%s: skipped %s %d%s, which looks like data. Check data.skip.",
            source, unit, lines[0], more,
        )  # fmt: skip


def _fits(row: Record, rows: Sequence[Record]) -> bool:
    """Whether it has numbers where `rows` do, or else words that they have too."""
    columns = list(zip(*(r.cells for r in rows if len(r.cells) == len(row.cells)), strict=True))
    pairs = [pair for pair in zip(row.cells, columns, strict=False) if tidy(pair[0])]
    if 2 * len(pairs) <= len(row.cells):
        return False
    numeric = [cell for cell, column in pairs if not any(map(is_word, column))]
    if numeric:
        return not any(map(is_word, numeric))
    return any(cell in column for cell, column in pairs)
