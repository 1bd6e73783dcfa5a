"""From cells of text to numbers or words: decimal marks, thousands and marks of a missing cell."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from peeropt_core.arrays import Array, Vector
from peeropt_core.data.categories import MISSING, NUMBER, Column, quote, text_column
from peeropt_core.data.raw_columns import Locate
from peeropt_core.data.spec import ReadingSpec
from peeropt_core.errors import InputError
from peeropt_core.text_files import tidy

_SPACERS = "'’ \u00a0\u2009\u202f"  # between thousands, in any country
_OTHER = {".": ",", ",": "."}


def to_numpy(cells: Any, dtype: type[np.generic]) -> Array:
    """Numbers without nulls. Arrow's `to_numpy` would import pandas wherever it is installed."""
    parts = [
        np.frombuffer(chunk.buffers()[1], dtype)[chunk.offset : chunk.offset + len(chunk)]
        for chunk in cells.chunks
        if len(chunk)
    ]
    return np.concatenate([np.empty(0, dtype), *parts])


def _cast(cells: Any) -> Array | None:
    try:
        return to_numpy(pc.cast(cells, pa.float64()), np.float64)
    except pa.ArrowInvalid:
        return None


def _grouped(mark: str) -> str:
    """A number with its thousands set apart, such as 1,234.5, where `mark` is the decimal one."""
    return rf"[+\-−]?[1-9][0-9]{{0,2}}([{_OTHER[mark]}{_SPACERS}][0-9]{{3}})+([{mark}][0-9]*)?"


def _respelled(number: str, mark: str) -> str:
    """With Python's decimal mark and minus sign."""
    return number.replace(mark, ".").replace("−", "-")


@dataclass(frozen=True)
class CellParser:
    """Turns columns of text into numbers or words, for the rows that are not blank."""

    columns: Sequence[Any]
    rows: Array
    spec: ReadingSpec
    source: str
    locate: Locate

    @cached_property
    def missing(self) -> Collection[str]:
        own = self.spec.missing_values
        return MISSING if own is None else tuple(map(tidy, own))

    def text(self, at: int) -> Column:
        return text_column(*self._distinct(at), self.missing)

    def numbers(self, at: int, mark: str) -> Column:
        """The column's values; its words instead, if some cell is not a number."""
        column = self._parsed(at, mark)
        return (
            column if column.words is not None else Column(self.without_codes(column.values, mark))
        )

    def without_codes(self, values: Vector, mark: str = ",") -> Vector:
        """NaN for the numbers in data.missing_values: a program may spell -999 as -999.0."""
        codes = [_respelled(text, mark) for text in self.missing]
        numeric = [float(code) for code in codes if NUMBER.fullmatch(code)]
        return np.where(np.isin(values, numeric), np.nan, values) if numeric else values

    def _parsed(self, at: int, mark: str) -> Column:
        if (values := self._all_at_once(self.columns[at], mark)) is not None:
            return Column(values[self.rows])
        cells, codes = self._distinct(at)
        grouped = re.compile(_grouped(mark))
        cells = [tidy(cell) for cell in cells]
        for code, cell in enumerate(cells if mark == "," else ()):
            if "." in cell and NUMBER.fullmatch(cell) and not grouped.fullmatch(cell):
                raise InputError(
                    f"{self.source}, {self.locate(int(np.argmax(codes == code)))}: {quote(cell)} "
                    "has a decimal point, where commas are expected. Correct it or data.decimal."
                )
        plain = [self._plain(cell, mark, grouped) for cell in cells]
        if all(not cell or NUMBER.fullmatch(cell) for cell in plain):
            return Column(np.array([float(cell or "nan") for cell in plain])[codes])
        return text_column(plain, codes)

    def decimal_mark(self, delimiter: str | None = None) -> str:
        """The mark that some cell proves. 1,234 alone proves nothing, and is refused."""
        source, locate = self.source, self.locate
        proofs, doubts = {}, {}
        for mark in ",.":
            fraction = rf"[+\-−]?[0-9]*[{mark}][0-9]+([eE][+-]?[0-9]+)?"
            both = _grouped(mark).removesuffix("*)?") + "+)"
            if found := self._first(f"{fraction}|{both}", unless=_grouped(_OTHER[mark])):
                proofs[mark] = found
            elif found := self._first(fraction):
                doubts[mark] = found
            # Of the delimiters, only semicolons suggest that a point might set thousands apart.
            if not proofs and not doubts and delimiter not in (";", None):
                return "."
        if len(proofs) == 2:
            (row, cell), (other_row, other) = sorted(proofs.values(), reverse=True)
            raise InputError(
                f"{source}, {locate(row)}: {quote(cell)} has another decimal mark than "
                f"{quote(other)} on {locate(other_row)}. Use one throughout, or set data.decimal.",
                "The data has both decimal points and decimal commas.",
            )
        # Between commas, a point is too likely a decimal one to be overruled by another cell.
        contested = delimiter == "," and "." in doubts
        if not doubts or (proofs and not contested):
            return next(iter(proofs), ".")
        row, cell = next(iter(doubts.values()))
        raise InputError(
            f"{source}, {locate(row)}: {quote(cell)} could be a fraction or a number of "
            'thousands. Set data.decimal to "." or ",".',
            "The data leaves its decimal mark open. Its operator must set data.decimal.",
        )

    def _all_at_once(self, cells: Any, mark: str) -> Array | None:
        """The values of a column of plain numbers and gaps, without a loop in Python."""
        if mark == "." and self.missing is MISSING and (values := _cast(cells)) is not None:
            return values
        gaps = "|".join(map(re.escape, ["", *self.missing]))
        cells = pc.replace_substring_regex(cells, f"^({gaps})$", "nan", max_replacements=1)
        if mark == ",":
            if pc.any(pc.match_substring(cells, ".")).as_py():
                return None
            cells = pc.replace_substring(cells, ",", ".")
        return _cast(cells)

    def _first(self, pattern: str, unless: str | None = None) -> tuple[int, str] | None:
        """The row and the text of a cell that matches."""
        for cells in self.columns:
            hits = pc.match_substring_regex(cells, f"^({pattern})$")
            if unless and pc.any(hits).as_py():
                hits = pc.and_not(hits, pc.match_substring_regex(cells, f"^({unless})$"))
            if pc.any(hits).as_py():
                at = int(np.argmax(to_numpy(pc.cast(hits, pa.uint8()), np.uint8)))
                return int(np.searchsorted(self.rows, at)), cells[at].as_py()
        return None

    def _distinct(self, at: int) -> tuple[list[str], Array]:
        distinct = pc.unique(self.columns[at])
        codes = to_numpy(pc.index_in(self.columns[at], value_set=distinct), np.int32)
        return distinct.to_pylist(), codes[self.rows]

    def _plain(self, cell: str, mark: str, grouped: re.Pattern[str]) -> str:
        """A number as Python spells it, nothing for a missing cell, and other text as it is."""
        if cell in self.missing:
            return ""
        number = cell
        if grouped.fullmatch(cell):
            number = re.sub(f"[{_OTHER[mark]}{_SPACERS}]", "", cell)
        number = _respelled(number, mark)
        return number if NUMBER.fullmatch(number) else cell
