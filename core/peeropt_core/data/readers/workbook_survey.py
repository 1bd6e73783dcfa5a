"""A look at the XML of an .xlsx or .ods file, for what calamine does not tell.

Calamine gives an empty cell for an error and for a formula that was never computed. It also makes
room for the whole rectangle of a sheet, so one far cell in a small file could exhaust the memory.
"""

import posixpath
import zipfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from typing import IO
from xml.parsers import expat

# A cell takes about 100 bytes on its way through calamine and Python.
MAX_CELLS = 20_000_000
# Stands in a cell for a formula without a saved value. XML cannot hold a NUL, so no text equals it.
UNCOMPUTED = "\0formula"
# Of one run of equal cells in an .ods file. That is enough to have their column refused.
_MOST_MARKED = 1000


class _BeyondLimit(Exception):
    """Ends the survey of a sheet whose extent is enough to refuse it."""


@dataclass
class Survey:
    """A sheet's extent, and the text for each cell (row, column) that calamine leaves empty."""

    rows: int = 0
    columns: int = 0
    marks: dict[tuple[int, int], str] = field(default_factory=dict)

    def reach(self, rows: int, columns: int) -> None:
        """Note that the sheet has at least this many rows and columns."""
        if rows > self.rows or columns > self.columns:
            self.rows, self.columns = max(self.rows, rows), max(self.columns, columns)
            if self.rows * self.columns > MAX_CELLS:
                raise _BeyondLimit


def survey(archive: zipfile.ZipFile) -> dict[str, Survey]:
    """By the sheets' names. Raises KeyError, ValueError or ExpatError for a damaged file."""
    if "content.xml" in archive.namelist():
        document = _OdsDocument()
        _parse(archive.open("content.xml"), document.start)
        return document.sheets
    elements: list[tuple[str, Mapping[str, str]]] = []
    for part in ("xl/workbook.xml", "xl/_rels/workbook.xml.rels"):
        _parse(archive.open(part), lambda tag, about: elements.append((tag, _plain(about))))
    parts = {about["Id"]: about["Target"] for tag, about in elements if tag == "Relationship"}
    recomputes = any(about.get("fullCalcOnLoad") in ("1", "true") for _, about in elements)
    sheets = {}
    for about in (about for tag, about in elements if tag == "sheet" and about.get("id")):
        sheet = _XlsxSheet()
        part = posixpath.normpath(posixpath.join("xl", parts[about["id"]])).lstrip("/")
        _parse(archive.open(part), sheet.start, sheet.end, sheet.text.append)
        sheets[about["name"]] = sheet.finished(recomputes)
    return sheets


def _parse(
    stream: IO[bytes],
    start: Callable[[str, Mapping[str, str]], None],
    end: Callable[[str], None] | None = None,
    text: Callable[[str], None] | None = None,
) -> None:
    """Tags are passed without their namespaces' prefixes."""
    parser = expat.ParserCreate()
    parser.StartElementHandler = lambda tag, about: start(tag.rpartition(":")[2], about)
    parser.EndElementHandler = end and (lambda tag: end(tag.rpartition(":")[2]))
    parser.CharacterDataHandler = text
    with stream, suppress(_BeyondLimit):
        parser.ParseFile(stream)


def _plain(attributes: Mapping[str, str]) -> dict[str, str]:
    return {name.rpartition(":")[2]: value for name, value in attributes.items()}


class _XlsxSheet:
    def __init__(self) -> None:
        self.text: list[str] = []
        self._survey = Survey()
        self._formulas: dict[tuple[int, int], str | None] = {}  # and the value saved for each
        self._row = self._column = -1
        self._type = ""

    def start(self, tag: str, about: Mapping[str, str]) -> None:
        self.text.clear()
        if tag == "row":
            self._row, self._column = int(about.get("r", self._row + 2)) - 1, -1
        elif tag == "c":
            self._type, self._column = about.get("t", ""), self._column + 1
            if place := about.get("r"):  # such as C5
                letters = place.rstrip("0123456789")
                self._row, self._column = int(place[len(letters) :]) - 1, _column_index(letters)
        elif tag in ("v", "is", "f"):
            self._survey.reach(self._row + 1, self._column + 1)
            if tag == "f":
                self._formulas[self._row, self._column] = None

    def end(self, tag: str) -> None:
        if tag == "v":
            place, value = (self._row, self._column), "".join(self.text)
            if self._type == "e":
                self._survey.marks[place] = value
            if place in self._formulas and (value or self._type == "str"):
                self._formulas[place] = value

    def finished(self, recomputes: bool) -> Survey:
        # XlsxWriter saves 0 for every formula, and asks that they be computed on opening.
        placeholders = recomputes and set(self._formulas.values()) == {"0"}
        for place, value in self._formulas.items():
            if value is None or placeholders:
                self._survey.marks[place] = UNCOMPUTED
        return self._survey


class _OdsDocument:
    def __init__(self) -> None:
        self.sheets: dict[str, Survey] = {}
        self._survey = Survey()
        self._rows = self._columns = range(0)

    def start(self, tag: str, about: Mapping[str, str]) -> None:
        if tag == "table":
            self._survey = self.sheets[about.get("table:name", "")] = Survey()
            self._rows = range(0)
        elif tag == "table-row":
            self._rows = _next_run(self._rows, about.get("table:number-rows-repeated"))
            self._columns = range(0)
        elif tag in ("table-cell", "covered-table-cell"):
            self._columns = _next_run(self._columns, about.get("table:number-columns-repeated"))
            computed = "office:value-type" in about
            if computed or "table:formula" in about:
                self._survey.reach(self._rows.stop, self._columns.stop)
            if about.get("calcext:value-type") == "error":
                self._mark("#ERROR!")
            elif "table:formula" in about and not computed:
                self._mark(UNCOMPUTED)
        elif tag == "p":
            self._survey.reach(self._rows.stop, self._columns.stop)
            # LibreOffice saves a formula's empty text as a paragraph, without a type.
            if self._survey.marks.get((self._rows.start, self._columns.start)) == UNCOMPUTED:
                self._mark("")

    def _mark(self, text: str) -> None:
        for column in self._columns[:_MOST_MARKED]:
            self._survey.marks[self._rows.start, column] = text


def _next_run(last: range, repeats: str | None) -> range:
    return range(last.stop, last.stop + int(repeats or 1))


@lru_cache(maxsize=2**14)
def _column_index(letters: str) -> int:
    index = 0
    for letter in letters.upper():
        index = 26 * index + ord(letter) - ord("A") + 1
    return index - 1
