"""The cells of a small hand-written table: an edge list or a matrix of weights."""

import csv
import re
from dataclasses import dataclass
from pathlib import Path

from peeropt_core.errors import InputError

_QUOTED = re.compile(r'"[^"]*"')
# What follows the cells: a comment, or the attributes that networkx writes in braces.
_TAIL = re.compile(r'("[^"]*")|(?:^|\s)(?:#|%|//|\{).*')
_DECIMAL_COMMAS = re.compile(r"\d+(,\d+)?( +\d+(,\d+)?)+")  # as in "0,5 0,5"
_BROKEN_CELL = re.compile(r"(?:^|(?<=[,;\t]))#(?:N/A|[A-Z/0]+[!?])(?=[,;\t]|$)", re.MULTILINE)
_HINT = re.compile(r"sep=.")  # a first line by which Excel learns the separator


@dataclass(frozen=True, slots=True)
class CellRow:
    line: int
    cells: list[str]


def split_rows(text: str, path: Path, like_row: int = 0) -> list[CellRow]:
    """Cells are parted by tabs, semicolons or commas, whichever `like_row` has, or by spaces."""
    if broken := _BROKEN_CELL.search(text):  # it would pass for a comment
        at = text.count("\n", 0, broken.start()) + 1
        raise InputError(f"{path}, line {at}: {broken[0]} is a spreadsheet's error. Mend the cell.")
    lines = [
        (number, content)
        for number, line in enumerate(text.rstrip("\x1a").split("\n"), 1)
        if (content := _TAIL.sub(r"\1", line).strip()).strip(',;"\t ')
        and not _HINT.fullmatch(content)
    ]
    first = _QUOTED.sub("", lines[like_row][1]) if lines else ""
    if _DECIMAL_COMMAS.fullmatch(first):
        first = first.replace(",", ".")
    separator = next((mark for mark in "\t;," if mark in first), " ")
    rows = []
    for number, content in lines:
        # Tabs and spaces are mixed freely in files that were typed.
        mark = " " if separator == "\t" and "\t" not in content else separator
        plain = content if mark == "\t" else re.sub(r"\s", " ", content)
        if content.count('"') % 2:
            raise InputError(f"{path}, line {number}: a quote is not closed on this line.")
        try:
            cells = next(csv.reader([plain], delimiter=mark, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"{path}, line {number}: {error}. Check its quotes.") from None
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        rows.append(CellRow(number, cells))
    return rows


def number(cell: str) -> float | None:
    """The value of 0.25, 0,25 or 1/4, or None if the cell is no number."""
    above, slash, below = cell.replace(",", ".").partition("/")
    if "_" in cell or not any(map(str.isdigit, cell)):  # Python would read "1_2" and "Nan"
        return None
    try:
        return float(above) / (float(below) if slash else 1.0)
    except (ValueError, ZeroDivisionError):
        return None
