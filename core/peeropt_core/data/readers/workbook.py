"""Workbooks (.xlsx, .xls, .ods), read by calamine."""

import io
import logging
import zipfile
import zlib
from collections.abc import Collection, Mapping
from typing import Any
from xml.parsers.expat import ExpatError

from peeropt_core.data import decompression
from peeropt_core.data.categories import Column, name_key, quote
from peeropt_core.data.file_errors import damaged, file_error, missing_extra
from peeropt_core.data.raw_columns import Sheet
from peeropt_core.data.readers.table_region import Grid, Region, find_region, holds_table
from peeropt_core.data.readers.typed_cells import typed_columns
from peeropt_core.data.readers.workbook_survey import MAX_CELLS, UNCOMPUTED, Survey, survey
from peeropt_core.data.spec import ReadingSpec
from peeropt_core.errors import InputError, unknown
from peeropt_core.formatting import name_some

log = logging.getLogger(__name__)


def workbook_sheet(
    data: bytes, spec: ReadingSpec, source: str, *, ratings: bool, known: Collection[str] = ()
) -> Sheet:
    grids = _grids(data, spec.sheet, source)
    name = _only_table(grids, source)
    grid, source = grids[name], f"{source}, sheet {quote(name)}"
    return _sheet(grid, find_region(grid, spec, source, ratings=ratings, known=known), spec, source)


def _sheet(grid: Grid, region: Region, spec: ReadingSpec, source: str) -> Sheet:
    columns = [[grid[row][at] for row in region.rows] for at in region.columns]

    def locate(row: int) -> str:
        return f"row {region.rows[row] + 1}"

    typed = typed_columns(columns, spec, source, locate)

    def column(at: int, as_text: bool) -> Column:
        if UNCOMPUTED in columns[at]:
            row = region.rows[columns[at].index(UNCOMPUTED)]
            raise _uncomputed(source, row, region.columns[at])
        return typed(at, as_text)

    if region.names and UNCOMPUTED in region.names:
        raise _uncomputed(source, region.start, region.columns[region.names.index(UNCOMPUTED)])
    return Sheet(source, len(region.rows), len(columns), region.names, column, locate)


def _grids(data: bytes, wanted: str | int | None, source: str) -> dict[str, Grid]:
    """The cells of the sheet that is wanted, or else of every visible one."""
    surveys = _surveys(data, source)
    try:
        import python_calamine as calamine
    except ImportError:
        raise missing_extra(source, "a workbook") from None
    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = [s for s in book.sheets_metadata if s.typ == calamine.SheetTypeEnum.WorkSheet]
        names = [s.name for s in sheets if s.visible == calamine.SheetVisibleEnum.Visible]
        if wanted is not None:
            names = [s.name for s in sheets if name_key(s.name) == name_key(str(wanted))]
            if not names:
                nearest = unknown("data.sheet", str(wanted), [sheet.name for sheet in sheets])
                raise InputError(f"{source}: {nearest}", f"The data has no sheet {wanted!r}.")
        cells = {n: book.get_sheet_by_name(n).to_python(skip_empty_area=False) for n in names}
    except calamine.PasswordError:
        raise _encrypted(source) from None
    except BaseException as error:
        # A panic of calamine's arrives as a class that cannot be imported.
        if isinstance(error, calamine.CalamineError) or type(error).__name__ == "PanicException":
            raise _damaged(source, error) from None
        raise
    return {name: _marked(grid, surveys.get(name, Survey())) for name, grid in cells.items()}


def _surveys(data: bytes, source: str) -> dict[str, Survey]:
    """An .xls file needs none: it is not compressed, and its sheets are small."""
    if not data.startswith(decompression.ZIP):
        if "EncryptedPackage".encode("utf-16-le") in data:
            raise _encrypted(source)
        return {}
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            parts = archive.namelist()
            decompression.check_size(sum(part.file_size for part in archive.infolist()), source)
            # This also finds a part that is larger than the archive says.
            if bad := archive.testzip():
                raise zipfile.BadZipFile(f"{bad} fails its checksum")
            manifest = "META-INF/manifest.xml"
            if manifest in parts and b"encryption-data" in archive.read(manifest):
                raise _encrypted(source)
            if not {"content.xml", "xl/workbook.xml"} & set(parts):
                raise file_error(source, "is no .xlsx, .xls or .ods workbook.", "Save it as one.")
            surveys = survey(archive)
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, ExpatError, KeyError, ValueError, EOFError) as error:
        raise _damaged(source, error) from None
    sizes = {name: each.rows * each.columns for name, each in surveys.items()}
    if sum(sizes.values()) > MAX_CELLS:
        name = max(sizes, key=sizes.__getitem__)
        corner = _address(surveys[name].rows - 1, surveys[name].columns - 1)
        raise InputError(
            f"{source} spans more than {MAX_CELLS:,} cells, the limit for a workbook: its sheet "
            f"{quote(name)} reaches to {corner}. Delete stray cells, or save the table as CSV."
        )
    return surveys


def _marked(grid: list[list[Any]], found: Survey) -> Grid:
    if found.marks:
        grid += [[] for _ in range(found.rows - len(grid))]
        width = max(found.columns, len(grid[0]))
        grid = [row + [""] * (width - len(row)) for row in grid]
    for (row, column), text in found.marks.items():
        grid[row][column] = text
    return grid


def _only_table(grids: Mapping[str, Grid], source: str) -> str:
    filled = [name for name, grid in grids.items() if any(c != "" for row in grid for c in row)]
    tables = [name for name in filled if holds_table(grids[name])] or filled
    if not tables:
        problem = f"has no cells in {'that sheet' if len(grids) == 1 else 'any visible sheet'}"
        raise file_error(source, f"is empty: it {problem}.", "Check that it is the right file.")
    if len(tables) > 1:
        problem = f"has {len(tables)} sheets that could hold the table"
        raise InputError(
            f"{source} {problem}: {name_some(map(quote, tables), 20)}. Name one in data.sheet.",
            f"The data {problem}. Its operator must name one in data.sheet.",
        )
    if others := [quote(name) for name in filled if name != tables[0]]:
        log.warning(
            "%s: read the sheet %s, and not %s. data.sheet can name another.",
            source, quote(tables[0]), name_some(others),
        )  # fmt: skip
    return tables[0]


def _address(row: int, column: int) -> str:
    """As a spreadsheet shows it: C5."""
    letters = ""
    while column >= 0:
        letters, column = chr(ord("A") + column % 26) + letters, column // 26 - 1
    return f"{letters}{row + 1}"


def _encrypted(source: str) -> InputError:
    return file_error(source, "is an encrypted workbook.", "Save a copy without its password.")


def _damaged(source: str, cause: BaseException) -> InputError:
    return damaged(source, "is a workbook that is damaged or cut short", cause)


def _uncomputed(source: str, row: int, column: int) -> InputError:
    problem = "a formula without a saved value"
    return InputError(
        f"{source}, cell {_address(row, column)}: {problem}. Open the workbook in a spreadsheet "
        "program and save it, so that its formulas are computed.",
        f"The data has {problem}.",
    )
