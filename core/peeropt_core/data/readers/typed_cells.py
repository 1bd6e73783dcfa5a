"""Columns whose cells each have a type, as in workbooks. Text among them is read as in a CSV."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
import pyarrow as pa

from peeropt_core.data.categories import Column, spell, text_column
from peeropt_core.data.raw_columns import Locate
from peeropt_core.data.readers.cell_parsing import CellParser
from peeropt_core.data.spec import ReadingSpec

_NUMBERS = (float, int, np.number)


def is_number(cell: Any) -> bool:
    return isinstance(cell, _NUMBERS) and not isinstance(cell, bool)


def cell_text(cell: Any) -> str:
    """Dates and times come out in ISO 8601."""
    if is_number(cell):
        return "" if cell != cell else spell(float(cell))
    return "" if cell is None else str(cell).strip()


def typed_columns(
    columns: Sequence[Sequence[Any]], spec: ReadingSpec, source: str, locate: Locate
) -> Callable[[int, bool], Column]:
    """The `column` of a Sheet. A cell is a number, text, a truth value, a date or None."""

    @cache
    def column(at: int, as_text: bool) -> Column:
        cells = columns[at]
        # Real numbers are kept apart, since they say nothing of the decimal mark in the text.
        numbers = np.array([cell if is_number(cell) else np.nan for cell in cells], np.float64)
        texts = ["" if is_number(cell) else cell_text(cell) for cell in cells]
        stored = [pa.chunked_array([texts], pa.string())]
        parser = CellParser(stored, np.arange(len(cells)), spec, source, locate)
        numbers = parser.without_codes(numbers)
        if as_text:
            return _merged(Column(numbers).as_words(), parser.text(0))
        parsed = parser.numbers(0, spec.decimal or parser.decimal_mark())
        if parsed.words is None:
            return Column(np.where(np.isnan(numbers), parsed.values, numbers))
        return _merged(Column(numbers).as_words(), parsed)

    return column


def _merged(first: Column, second: Column) -> Column:
    """Two columns of words, of which one at most is filled in each row."""
    words = [*(first.words or ()), *(second.words or ()), ""]
    codes = np.where(np.isnan(first.values), second.values + len(first.words or ()), first.values)
    return text_column(words, np.nan_to_num(codes, nan=len(words) - 1).astype(np.int64))
