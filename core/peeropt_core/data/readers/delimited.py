"""CSV, TSV and ratings files, parsed by Arrow."""

import csv
import itertools
import logging
import re
from collections.abc import Collection
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from peeropt_core.data.categories import Column
from peeropt_core.data.raw_columns import Sheet, row_number
from peeropt_core.data.readers.cell_parsing import CellParser, to_numpy
from peeropt_core.data.readers.dialect import Dialect, bad_quote, find_dialect, records
from peeropt_core.data.readers.header import keeps_column
from peeropt_core.data.spec import ReadingSpec
from peeropt_core.errors import InputError

log = logging.getLogger(__name__)

MAX_COLUMNS = 100_000


def delimited_sheet(
    text: bytes, spec: ReadingSpec, source: str, *, ratings: bool, known: Collection[str] = ()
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
        here = to_numpy(pc.binary_length(cells), np.int32) > 0
        filled |= here
        name = dialect.names[at] if dialect.names else None
        if keeps_column(
            name, filled=bool(here.any()), first=at == 0 < dialect.width - 1, source=source
        ):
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

    cells = CellParser([columns[at] for at in kept], rows, spec, source, locate)
    open_mark = dialect.delimiter == ";" or _may_have_commas(dialect)
    mark = spec.decimal or (cells.decimal_mark(dialect.delimiter) if open_mark else ".")
    names = dialect.names and [dialect.names[at] for at in kept]

    def column(at: int, as_text: bool) -> Column:
        return cells.text(at) if as_text else cells.numbers(at, mark)

    return Sheet(source, len(rows), len(kept), names, column, locate)


def _may_have_commas(dialect: Dialect) -> bool:
    """Whether a cell can hold one, which spares most files the search for a decimal mark."""
    return b"," in dialect.text and (dialect.delimiter != "," or b'"' in dialect.text)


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
                    "Correct the row; if the table was misjudged, set data.delimiter or data.skip.",
                    "The rows of the data differ in their numbers of cells.",
                )
    except csv.Error as error:
        raise bad_quote(source, error) from None
