"""CSV, TSV and ratings files, parsed by Arrow."""

import csv
import itertools
import logging
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from peeropt_core.arrays import Array
from peeropt_core.data.categories import MISSING, NUMBER, Column, quote, text_column
from peeropt_core.data.readers.dialect import Dialect, bad_quote, find_dialect, records
from peeropt_core.data.sheet import Locate, Sheet, row_number
from peeropt_core.data.spec import DataSpec
from peeropt_core.errors import InputError
from peeropt_core.text_files import tidy

log = logging.getLogger(__name__)

MAX_COLUMNS = 100_000
_SPACERS = "'’ \u00a0\u2009\u202f"  # between thousands, in any country
_OTHER = {".": ",", ",": "."}


def delimited_sheet(
    text: bytes, spec: DataSpec, source: str, *, ratings: bool, known: Collection[str] = ()
) -> Sheet:
    dialect = find_dialect(text, spec, source, ratings=ratings, known=known)
    if dialect.width > MAX_COLUMNS:
        raise InputError(
            f"{source} has {dialect.width:,} columns, and a text table may have {MAX_COLUMNS:,}. "
            "Save it as LIBSVM or .npz."
        )
    columns = [pc.utf8_trim_whitespace(cells) for cells in _parse(dialect, source)]
    filled = np.zeros(len(columns[0]), dtype=bool)
    kept = []
    for at, cells in enumerate(columns):
        here = _numpy(pc.binary_length(cells), np.int32) > 0
        filled |= here
        if _is_column(dialect, at, bool(here.any()), source):
            kept.append(at)
    if dialect.names is None:  # only a delimiter at the end of each line makes no column
        kept = list(range(max(kept, default=0) + 1))
        if len(kept) < dialect.width:
            log.warning("%s: the last column is empty, so it is left out.", source)
    rows = np.flatnonzero(filled)

    def locate(row: int) -> str:
        found = records(dialect.text, dialect.delimiter, dialect.first_line)
        content = (record for record in found if "".join(record.cells).strip())
        try:
            return f"line {next(itertools.islice(content, row, None)).line}"
        except (csv.Error, StopIteration):  # Arrow forgives stray quotes that Python does not
            return row_number(row)

    missing = MISSING if spec.missing_values is None else tuple(map(tidy, spec.missing_values))
    cells = _Cells([columns[at] for at in kept], rows, missing, source, locate)
    mark = spec.decimal or cells.decimal_mark(dialect)
    names = dialect.names and [dialect.names[at] for at in kept]

    def column(at: int, as_text: bool) -> Column:
        return cells.text(at) if as_text else cells.numbers(at, mark)

    return Sheet(source, len(rows), len(kept), names, column, locate)


def _is_column(dialect: Dialect, at: int, filled: bool, source: str) -> bool:
    if dialect.names is None or dialect.names[at]:
        return filled or dialect.names is not None
    if filled and at == 0 and dialect.width > 1:
        log.warning("%s: the first column has no name, so it is left out as row labels.", source)
        return False
    return filled


def _parse(dialect: Dialect, source: str) -> list[Any]:
    """Every column as text. Arrow's own guess at types would differ from site to site."""
    names = [str(at) for at in range(dialect.width)]
    body = dialect.body()
    if not re.search(rb"\S", body):
        raise InputError(f"{source} has a header but no rows. Check that it is the right file.")
    quoted = b'"' in dialect.text

    def skip_blank(row: Any) -> str:
        return "error" if row.text.replace(dialect.delimiter, "").strip() else "skip"

    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(body)),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=2**24),
            pyarrow.csv.ParseOptions(
                delimiter=dialect.delimiter,
                newlines_in_values=quoted,
                invalid_row_handler=skip_blank,
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid as error:
        _check_rows(dialect, source)
        raise InputError(f"{source} cannot be read as a table ({error}).") from None
    # Arrow lets an unclosed quote swallow the lines below it.
    if quoted and any(pc.any(pc.match_substring(cells, "\n")).as_py() for cells in table.columns):
        _check_rows(dialect, source)
    return list(table.columns)


def _check_rows(dialect: Dialect, source: str) -> None:
    try:
        for line, cells in records(dialect.text, dialect.delimiter, dialect.first_line):
            if len(cells) != dialect.width and "".join(cells).strip():
                others = "the header has" if dialect.names else "the other rows have"
                raise InputError(
                    f"{source}, line {line}: {len(cells)} cells, but {others} {dialect.width}. "
                    "Correct the row; if the table was misjudged, set data.delimiter or data.skip."
                )
    except csv.Error as error:
        raise bad_quote(source, error) from None


def _numpy(cells: Any, dtype: type[np.generic]) -> Array:
    """Numbers without nulls. Arrow's `to_numpy` would import pandas wherever it is installed."""
    parts = [
        np.frombuffer(chunk.buffers()[1], dtype)[chunk.offset : chunk.offset + len(chunk)]
        for chunk in cells.chunks
        if len(chunk)
    ]
    return np.concatenate([np.empty(0, dtype), *parts])


def _cast(cells: Any) -> Array | None:
    try:
        return _numpy(pc.cast(cells, pa.float64()), np.float64)
    except pa.ArrowInvalid:
        return None


def _grouped(mark: str) -> str:
    """A number with its thousands set apart, such as 1,234.5, where `mark` is the decimal one."""
    return rf"[+\-−]?[1-9][0-9]{{0,2}}([{_OTHER[mark]}{_SPACERS}][0-9]{{3}})+([{mark}][0-9]*)?"


def _respelled(number: str, mark: str) -> str:
    """With Python's decimal mark and minus sign."""
    return number.replace(mark, ".").replace("−", "-")


@dataclass(frozen=True)
class _Cells:
    """Turns columns of text into numbers or words, for the rows that are not blank."""

    columns: Sequence[Any]
    rows: Array
    missing: Collection[str]
    source: str
    locate: Locate

    def text(self, at: int) -> Column:
        return text_column(*self._distinct(at), self.missing)

    def numbers(self, at: int, mark: str) -> Column:
        """The column's values; its words instead, if some cell is not a number."""
        column = self._parsed(at, mark)
        if self.missing is MISSING or column.words is not None:
            return column
        # A program that writes floats spells the code -999 as -999.0.
        codes = [_respelled(text, mark) for text in self.missing]
        numeric = [float(code) for code in codes if NUMBER.fullmatch(code)]
        return Column(np.where(np.isin(column.values, numeric), np.nan, column.values))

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

    def decimal_mark(self, dialect: Dialect) -> str:
        """The mark that some cell proves. 1,234 alone proves nothing, and is refused."""
        if dialect.delimiter != ";" and not (
            b"," in dialect.text and (dialect.delimiter != "," or b'"' in dialect.text)
        ):
            return "."
        source, locate = self.source, self.locate
        proofs, doubts = {}, {}
        for mark in ",.":
            fraction = rf"[+\-−]?[0-9]*[{mark}][0-9]+([eE][+-]?[0-9]+)?"
            both = _grouped(mark).removesuffix("*)?") + "+)"
            if found := self._first(f"{fraction}|{both}", unless=_grouped(_OTHER[mark])):
                proofs[mark] = found
            elif found := self._first(fraction):
                doubts[mark] = found
            # Only semicolons suggest that a point might set thousands apart.
            if not proofs and not doubts and dialect.delimiter != ";":
                return "."
        if len(proofs) == 2:
            (row, cell), (other_row, other) = sorted(proofs.values(), reverse=True)
            raise InputError(
                f"{source}, {locate(row)}: {quote(cell)} has another decimal mark than "
                f"{quote(other)} on {locate(other_row)}. Use one throughout, or set data.decimal."
            )
        # Between commas, a point is too likely a decimal one to be overruled by another cell.
        contested = dialect.delimiter == "," and "." in doubts
        if not doubts or (proofs and not contested):
            return next(iter(proofs), ".")
        row, cell = next(iter(doubts.values()))
        raise InputError(
            f"{source}, {locate(row)}: {quote(cell)} could be a fraction or a number of "
            'thousands. Set data.decimal to "." or ",".'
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
                at = int(np.argmax(_numpy(pc.cast(hits, pa.uint8()), np.uint8)))
                return int(np.searchsorted(self.rows, at)), cells[at].as_py()
        return None

    def _distinct(self, at: int) -> tuple[list[str], Array]:
        distinct = pc.unique(self.columns[at])
        codes = _numpy(pc.index_in(self.columns[at], value_set=distinct), np.int32)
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
