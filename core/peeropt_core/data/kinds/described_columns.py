"""A site's data as `describe` takes it: every column, whatever it holds, with no text unasked."""

import numpy as np

from peeropt_core.data.categories import Column, all_numbers, name_key
from peeropt_core.data.decompression import check_size
from peeropt_core.data.file_errors import file_error
from peeropt_core.data.raw_columns import Sheet, UnusableColumn
from peeropt_core.data.spec import DataSpec, Task
from peeropt_core.data.table import Table
from peeropt_core.text_files import tidy

MAX_COLUMNS = 5_000
# The one word of a text column whose categories were not asked for. No cell is read as this.
TEXT = ""


def as_sheet(table: Table) -> Sheet:
    """The columns of a file that is read as a whole, such as LIBSVM or .npz."""
    first = int(table.libsvm and not (table.cells.indices == 0).any())
    _check_width(table.source, table.width)
    names = table.names or [f"{'' if table.libsvm else 'x'}{at}" for at in range(table.width)]
    beside = {table.auxiliary_names.get(k) or k: Column(v) for k, v in table.auxiliary.items()}
    if table.target:
        beside[table.target_name or "y"] = table.target
    others = list(beside.values())

    def column(at: int, as_text: bool) -> Column:
        found = table.column(at) if at < table.width else others[at - table.width]
        return found.as_words() if as_text else found

    sheet = Sheet(table.source, table.rows, table.width + len(beside), [*names, *beside], column)
    return sheet.select(range(first, sheet.width))


def described_table(sheet: Sheet, spec: DataSpec) -> Table:
    """Columns without a name, or with that of an earlier one, are called x0, x1… by position."""
    excluded, asked = sheet.find_all(spec.exclude), sheet.find_all(spec.categorical).values()
    kept = [at for at in range(sheet.width) if at not in excluded.values()]
    _check_width(sheet.source, len(kept))
    check_size(8 * sheet.rows * len(kept), sheet.source)
    cells, words = np.empty((sheet.rows, len(kept))), {}
    for index, at in enumerate(kept):
        column = _column(sheet, at, categorical=at in asked)
        cells[:, index] = column.values
        if column.words:
            words[index] = column.words
    names = tuple(_name(sheet, at) for at in kept)
    return Table(
        sheet.source, Task.DESCRIPTION, cells, names=names, words=words, excluded=tuple(excluded)
    )


def _name(sheet: Sheet, at: int) -> str:
    name = tidy(sheet.names[at]) if sheet.names else ""
    return name if name_key(name) and sheet.named(name) == at else f"x{at}"


def _column(sheet: Sheet, at: int, *, categorical: bool) -> Column:
    try:
        column = sheet.column(at, categorical)
    except UnusableColumn:  # such as dates, whose gaps cannot be told here
        return Column(np.zeros(sheet.rows), (TEXT,))
    if categorical:
        return column.as_words()
    column = column.truths_as_numbers()
    if column.words is None or all_numbers(column.words):
        return Column(column.numbers())
    return Column(column.translate([0.0] * len(column.words)), (TEXT,))


def _check_width(source: str, width: int) -> None:
    if width > MAX_COLUMNS:
        problem = f"has more than {MAX_COLUMNS:,} columns, which is too many to describe."
        raise file_error(source, problem)
