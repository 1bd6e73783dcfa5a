"""The files of SPSS, Stata and SAS, read by pyreadstat."""

import io
import logging
import re
from collections.abc import Mapping
from dataclasses import replace
from enum import Enum
from typing import Any

import numpy as np

from peeropt_core.data import decompression
from peeropt_core.data.categories import Column, category, quote, spell, text_column
from peeropt_core.data.file_errors import damaged, missing_extra
from peeropt_core.data.raw_columns import Sheet, row_number
from peeropt_core.data.spec import ReadingSpec

log = logging.getLogger(__name__)

_XPORT_RECORD = 80
# Stata before version 14 and SAS transport files do not say what their encoding is.
_NO_ENCODING = re.compile(rb"[\x68-\x73][\x01\x02]|<stata_dta><header><release>117|HEADER RECORD")


class Package(Enum):
    """What a format is called, pyreadstat's function for it, and its first bytes."""

    SPSS = "an SPSS file", "read_sav", rb"\$FL[23]@\(#\)"
    STATA = "a Stata file", "read_dta", rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\0"
    SAS = "a SAS file", "read_sas7bdat", rb"\0{12}\xc2\xea\x81\x60"
    XPORT = "a SAS transport file", "read_xport", rb"HEADER RECORD\*{7}LIB"

    def __init__(self, title: str, reader: str, signature: bytes) -> None:
        self.title, self.reader, self.signature = title, reader, signature


def package_of(data: bytes) -> Package | None:
    return next((package for package in Package if re.match(package.signature, data)), None)


def statistical_sheet(data: bytes, package: Package, spec: ReadingSpec, source: str) -> Sheet:
    """Codes that the file declares as missing are missing."""
    from peeropt_core.data.readers.typed_cells import typed_columns

    columns, labels = _read(data, package, spec.encoding, source)
    names, cells = list(columns), list(columns.values())
    plain = typed_columns(cells, spec, source, row_number)

    def column(at: int, as_text: bool) -> Column:
        if names[at] in labels and spec.value_labels is not False:
            where = f"{source}, column {quote(names[at])}"
            if labelled := _labelled(plain(at, False), labels[names[at]], where):
                return labelled
        return plain(at, as_text)

    return Sheet(source, len(cells[0]) if cells else 0, len(names), names, column)


def _read(
    data: bytes, package: Package, encoding: str | None, source: str
) -> tuple[Mapping[str, Any], Mapping[str, Mapping[Any, str]]]:
    """Each column's cells, and the value labels of those that have some."""
    try:
        import pyreadstat
    except ImportError:
        raise missing_extra(source, package.title) from None

    problem = f"is {package.title} that is damaged or cut short"
    # The reader would just return fewer rows of the one, and no value labels of the other.
    if package is Package.XPORT and len(data) % _XPORT_RECORD:
        raise damaged(source, problem, "it ends inside a record")
    if data.startswith(b"<stata_dta>") and b"</stata_dta>" not in data[-100:]:
        raise damaged(source, problem, "its end is missing")
    read = getattr(pyreadstat, package.reader)
    cause: object = None
    for assumed in ("utf-8", encoding or "cp1252") if _NO_ENCODING.match(data) else (None,):
        options = {"output_format": "dict", "encoding": assumed}
        try:
            _, about = read(io.BytesIO(data), metadataonly=True, **options)
            decompression.check_size(8 * (about.number_rows or 0) * about.number_columns, source)
            columns, about = read(io.BytesIO(data), **options)
        except (
            pyreadstat.ReadstatError,
            pyreadstat.PyreadstatError,
            UnicodeError,
            OverflowError,
        ) as error:
            cause = error
        else:
            if assumed == "cp1252" and encoding is None:
                log.warning("%s is not Unicode, so it is read as Windows-1252.", source)
            return columns, about.variable_value_labels
    raise damaged(source, problem, cause)


def _labelled(column: Column, labels: Mapping[Any, str], where: str) -> Column | None:
    """The column as categories, if each of its values has a label of its own."""
    if column.words is not None:
        return None
    present = ~np.isnan(column.values)
    codes, places = np.unique(column.values, return_inverse=True)
    used = codes[~np.isnan(codes)].tolist()
    words = {category(labels[code]): code for code in used if labels.get(code, "").strip()}
    if words and len(words) == len(used):
        text = text_column([*words, ""], np.where(present, places, len(words)))
        return replace(text, codes=tuple(words[word] for word in text.words or ()))
    if words:
        word, code = next(iter(words.items()))
        log.warning(
            "%s: not every value has a label of its own, so it is read as numbers. If %s (%s) "
            "means a missing value, list it in data.missing_values.",
            where, spell(code), quote(word),
        )  # fmt: skip
    return None
