"""Reads a data file of any format into a Table."""

import re
from collections.abc import Callable, Collection
from pathlib import Path

from peeropt_core.data import shard_file
from peeropt_core.data.checks.inspection import warn_of_row_counters
from peeropt_core.data.decompression import ZIP, is_workbook, read_bytes
from peeropt_core.data.file_errors import no_rows
from peeropt_core.data.in_memory import table_from
from peeropt_core.data.kinds import kind_of
from peeropt_core.data.missing import settle
from peeropt_core.data.npz import load_arrays
from peeropt_core.data.raw_columns import Locate, Sheet, row_number
from peeropt_core.data.readers.libsvm import libsvm_table, looks_like_libsvm
from peeropt_core.data.readers.statistical import package_of, statistical_sheet
from peeropt_core.data.readers.text_encoding import utf8_text
from peeropt_core.data.spec import DataSpec, Task
from peeropt_core.data.table import Table
from peeropt_core.errors import InputError


class HoldsRatings(InputError):
    """A ratings file was read for a problem that is not matrix completion."""


def read_table(
    path: Path, spec: DataSpec, task: Task, visible: Callable[[str], bool] | None = None
) -> Table:
    """The rows to train on, with the job's choice of columns and its rule for missing cells.

    A named column of a sheet that is not `visible` is treated as if the file did not have it.
    """
    kind = kind_of(task)
    content, locate = open_data(path, spec, kind.reading_task(task))
    if isinstance(content, Table):
        content = kind.as_columns(content)
    if isinstance(content, Table):
        if content.target is None and task.has_target:
            raise InputError(f"{path} has no array y. Save it with numpy.savez(path, X=X, y=y).")
        return settle(content, spec, locate)
    sheet = content.with_names(spec.names)
    if visible and sheet.names:
        sheet = sheet.select([at for at, name in enumerate(sheet.names) if visible(name)])
    whole = kind.tabulate(sheet, spec, task)
    table = settle(whole, spec, locate)
    if task.has_target:
        warn_of_row_counters(whole, spec)
    return table


def open_data(
    path: Path, spec: DataSpec, task: Task, known: Collection[str] = ()
) -> tuple[Table | Sheet, Locate]:
    """The file's rows: a Sheet if its columns' roles are still to be chosen.

    Binary formats are known by their first bytes whatever `spec.format` says, so that one job
    reads both a text file and the shards made of it.
    """
    content, locate = _open(path, spec, task, known)
    if not content.rows:
        raise no_rows(content.source)
    return content, content.locate if isinstance(content, Sheet) else locate


def _open(
    path: Path, spec: DataSpec, task: Task, known: Collection[str]
) -> tuple[Table | Sheet, Locate]:
    """Readers are imported as they are needed, since Arrow is slow to load."""
    if path.is_dir():
        from peeropt_core.data.readers.parquet import folder_sheet

        return folder_sheet(path), row_number
    source, data = str(path), read_bytes(path)
    if is_workbook(data):
        from peeropt_core.data.readers.workbook import workbook_sheet

        return workbook_sheet(data, spec, source, ratings=task.has_ids, known=known), row_number
    if data.startswith(ZIP):
        return _npz(data, spec, task, source), row_number
    if data.startswith(b"PAR1") and b"\0" in data:
        from peeropt_core.data.readers.parquet import parquet_sheet

        return parquet_sheet(data, source), row_number
    if package := package_of(data):
        return statistical_sheet(data, package, spec, source), row_number
    if spec.format in ("npz", "parquet"):
        raise InputError(f"{source} is not in the {spec.format} format. Remove data.format.")
    text = utf8_text(data, spec.encoding, source)
    _check_text(text, spec, source)
    if _is_libsvm(text, spec, task, source):
        return libsvm_table(text, task, source)
    from peeropt_core.data.readers.delimited import delimited_sheet

    return delimited_sheet(text, spec, source, ratings=task.has_ids, known=known), row_number


def _check_text(text: bytes, spec: DataSpec, source: str) -> None:
    if not re.search(rb"\S", text):
        raise no_rows(source)
    if text.startswith(b"%%MatrixMarket") and spec.skip is None:
        raise InputError(
            f"{source} is a Matrix Market file. To read its entries as ratings, set "
            "data.skip to the number of lines above them, the line of sizes included."
        )
    # Many systems export a web page under the name .xls.
    if re.match(rb"\s*<(\?xml|!doctype|html|table)\b", text, re.IGNORECASE):
        raise InputError(f"{source} is HTML or XML. Open it, and save it as .xlsx or CSV.")


def _is_libsvm(text: bytes, spec: DataSpec, task: Task, source: str) -> bool:
    ratings = spec.format == "ratings" or (
        spec.format is None
        and spec.delimiter is None
        and re.match(rb"\s*[^\s:,;]+::[^\s:]+::[0-9]", text)
    )
    if ratings and not task.has_ids:
        raise HoldsRatings(
            f'{source} holds ratings, which need matrix completion: constraint = "trace-ball". '
            'To read it as a plain table, set data.format = "csv".'
        )
    if spec.format is None and spec.delimiter is None and not ratings:
        libsvm = looks_like_libsvm(text)
    else:
        libsvm = spec.format == "libsvm"
    if libsvm and task.has_ids:
        raise InputError(
            f"{source} is not a ratings file. Matrix completion needs lines of user, item, rating."
        )
    if libsvm and (spec.exclude or spec.named_columns()):
        raise InputError(
            f"{source} is a LIBSVM file, which has no columns to choose from. "
            "Remove data.target, data.exclude and any other key that names one."
        )
    return libsvm


def _npz(data: bytes, spec: DataSpec, task: Task, source: str) -> Table:
    arrays = load_arrays(data, source)
    if shard_file.KEY in arrays:
        return shard_file.shard_table(arrays, task, source)
    if "X" not in arrays:
        raise InputError(
            f"{source} has no array X, only {', '.join(list(arrays)[:10]) or 'nothing'}. "
            "Save it with numpy.savez(path, X=X, y=y)."
        )
    return table_from(arrays["X"], arrays.get("y"), task=task, source=source, spec=spec)
