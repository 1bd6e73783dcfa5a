"""How a delimited text file is laid out: its delimiter, the lines above the table, its header.

What the first rows leave open is refused, with the key that settles it.
"""

import csv
import io
import itertools
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass

from peeropt_core.data.file_errors import no_rows
from peeropt_core.data.readers.header import (
    Record,
    is_header,
    is_word,
    looks_numeric,
    usual_width,
    warn_of_skipped_data,
)
from peeropt_core.data.spec import ReadingSpec
from peeropt_core.errors import InputError
from peeropt_core.text_files import tidy

# Of two that fit equally well, the earlier is less likely to be part of a cell.
_DELIMITERS = ("::", "\t", ";", "|", ",", " ")
_UNIT = "\x1f"  # stands in for "::", as parsers take one character
_SAMPLE = 200
_GROUPED = re.compile(r"\s*[+\-−]?\d{1,3}(\s\d{3})+([.,]\d*)?\s*")
_QUOTED = rb'(?<![^%s\n])[ ]*("(?:[^"]|"")*+")[ ]*(?![^%s\n])'


@dataclass(frozen=True)
class Dialect:
    text: bytes  # with the same lines as the file
    delimiter: str
    width: int
    names: list[str] | None
    first_line: int  # of the data

    def body(self) -> memoryview:
        return memoryview(self.text)[_offset(self.text, self.first_line) :]


def records(text: bytes, delimiter: str, first_line: int = 1) -> Iterator[Record]:
    """The rows from `first_line` on, empty lines aside. Raises csv.Error with the row's line."""
    stream = io.BytesIO(text)
    stream.seek(_offset(text, first_line))
    reader = csv.reader((line.decode() for line in stream), delimiter=delimiter, strict=True)
    line = first_line
    try:
        for cells in reader:
            if cells:
                yield Record(line, cells)
            line = first_line + reader.line_num
    except csv.Error:
        raise csv.Error(line) from None


def bad_quote(source: str, error: csv.Error) -> InputError:
    return InputError(
        f"{source}, line {error}: a quoted cell does not end where it should, or is longer than "
        f"{csv.field_size_limit():,} characters. Close the quote, and double any quote inside it."
    )


def find_dialect(
    text: bytes, spec: ReadingSpec, source: str, *, ratings: bool, known: Collection[str] = ()
) -> Dialect:
    """`known` holds names that a header is expected to have."""
    start, delimiter = (spec.skip or 0) + 1, spec.delimiter
    # Excel's own way to name the delimiter.
    if declared := re.match(rb'"?sep=([\t -/:-@|])"?[^\w\n]*\n', text):
        start, delimiter = max(start, 2), delimiter or declared[1].decode()
    delimiter = delimiter or _delimiter(text, start)
    text, delimiter = _regular(text, delimiter)
    try:
        sample = _sample(text, delimiter, start)
    except csv.Error as error:
        raise bad_quote(source, error) from None
    if not sample:
        raise no_rows(source)
    width = usual_width(sample)[0]
    if spec.skip is None:
        sample = _without_title(_without_comments(sample, width), width)
    first, rest = sample[0], sample[1:]
    header = is_header(sample, spec, source, "line", ratings=ratings, known=known)
    if spec.skip:
        warn_of_skipped_data(_skipped(text, delimiter, start), sample[header:], source, "line")
    if not header:
        return Dialect(text, delimiter, width, None, first.line)
    names = [tidy(cell) for cell in first.cells]
    names[0] = names[0].removeprefix("# ")  # as numpy.savetxt writes it
    if len(names) == width + 1 and not names[-1]:
        names.pop()
    elif len(names) == width - 1 and not any(row.cells[-1].strip() for row in rest):
        names.append("")
    after = first.line + 1 + sum(cell.count("\n") for cell in first.cells)
    return Dialect(text, delimiter, len(names), names, after)


def _offset(text: bytes, line: int) -> int:
    offset = 0
    for _ in range(line - 1):
        offset = text.find(b"\n", offset) + 1
        if not offset:
            return len(text)
    return offset


def _regular(text: bytes, delimiter: str) -> tuple[bytes, str]:
    """The text with one character between cells, and no spaces around their quotes."""
    if delimiter == "::":
        return text.replace(b"::", _UNIT.encode()), _UNIT
    if delimiter == " ":
        text = re.sub(rb"[ \t]{2,}|\t", b" ", text)
        return text.replace(b" \n", b"\n").replace(b"\n ", b"\n").strip(b" "), " "
    mark = re.escape(delimiter).encode()
    if b' "' in text or b'" ' in text:
        text = re.sub(_QUOTED % (mark, mark), rb"\1", text)
    return text, delimiter


def _sample(text: bytes, delimiter: str, start: int) -> list[Record]:
    rows = (row for row in records(text, delimiter, start) if "".join(row.cells).strip())
    return list(itertools.islice(rows, _SAMPLE))


def _skipped(text: bytes, delimiter: str, start: int) -> list[Record]:
    """The lines above `start`, which may be anything."""
    lines = text[: _offset(text, start)].decode().split("\n")[:_SAMPLE]
    short = (line[: csv.field_size_limit()] for line in lines)
    rows = (next(csv.reader([line], delimiter=delimiter), []) for line in short)
    return [Record(line, cells) for line, cells in enumerate(rows, 1)]


def _delimiter(text: bytes, start: int) -> str:
    """The one that divides most rows alike."""
    begin = _offset(text, start)
    head = text[begin : text.find(b"\n", begin + 2**16) + 1 or len(text)]
    shares = {}
    for delimiter in _DELIMITERS:
        if delimiter.encode() not in head:
            continue
        regular, mark = _regular(head, delimiter)
        # Not strict: the head may end inside a quote, and a bad quote is reported later.
        rows = csv.reader(io.StringIO(regular.decode()), delimiter=mark)
        try:
            sample = [Record(0, row) for row in itertools.islice(rows, _SAMPLE) if any(row)]
        except csv.Error:
            continue
        width, count = usual_width(sample) if sample else (0, 0)
        if width > 1:
            shares[delimiter] = count / len(sample)
    # Spaces and decimal commas can divide rows more evenly than the true delimiter does in a
    # file with a title or a bad row, so any fair fit will do for an earlier candidate.
    fair = [delimiter for delimiter, share in shares.items() if share >= 0.8]
    if fair[:1] == ["\t"] and " " in fair and _aligned_by_spaces(head):
        return " "
    if fair and fair != [" "]:
        return fair[0]
    return max(shares, key=lambda mark: shares[mark] / (2 if mark == " " else 1), default=",")


def _aligned_by_spaces(head: bytes) -> bool:
    """Whether most lines have several numbers between two tabs, and not just groups of digits."""
    lines = [line for line in head.decode().split("\n")[:_SAMPLE] if line.strip()]

    def several(cell: str) -> bool:
        parts = cell.split()
        return len(parts) > 1 and not any(map(is_word, parts)) and not _GROUPED.fullmatch(cell)

    return 2 * sum(any(map(several, line.split("\t"))) for line in lines) > len(lines)


def _without_comments(sample: list[Record], width: int) -> list[Record]:
    """Drop the leading lines that begin with #, but for the last if it is the only header."""

    def is_comment(row: Record) -> bool:
        data = len(row.cells) == width and any(map(looks_numeric, row.cells))
        return row.cells[0].lstrip().startswith("#") and not data

    count = len(list(itertools.takewhile(is_comment, sample)))
    if count in (0, len(sample)):
        return sample
    header = len(sample[count - 1].cells) == width and not _all_words(sample[count], width)
    return sample[count - header :]


def _without_title(sample: list[Record], width: int) -> list[Record]:
    """Drop short rows of prose above a header, or one-cell rows above a table without one."""
    one_cell = True
    for start, (row, below) in enumerate(itertools.pairwise(sample), 1):
        filled = [cell for cell in row.cells if cell.strip()]
        short = len(filled) == 1 < width or len(filled) < width - 1 or len(row.cells) != width
        if not (short and is_word(filled[0])):
            break
        one_cell &= len(filled) == 1
        data = len(below.cells) == width and sum(bool(cell.strip()) for cell in below.cells) > 1
        if data and len(row.cells) == width:
            # A padded title could be a row with gaps, unless it stands above a number.
            data = not is_word(below.cells[row.cells.index(filled[0])])
        if _all_words(below, width) or (one_cell and data):
            return sample[start:]
    return sample


def _all_words(row: Record, width: int) -> bool:
    """Whether the row could be a full header."""
    words = sum(map(is_word, row.cells))
    return words >= max(2, width - 1) and not any(map(looks_numeric, row.cells))
