"""Reads a data file of any format into a Table."""

import io
import re
from collections.abc import Callable, Collection
from pathlib import Path

from peeropt_core.data import shard_file
from peeropt_core.data.decompression import MAX_BYTES, ZIP, read_bytes, too_large
from peeropt_core.data.in_memory import frame_sheet, table_from
from peeropt_core.data.inspection import warn_of_row_counters
from peeropt_core.data.kinds import kind_of
from peeropt_core.data.missing import settle
from peeropt_core.data.npz import load_arrays
from peeropt_core.data.readers.libsvm import libsvm_table, looks_like_libsvm
from peeropt_core.data.readers.text_encoding import utf8_text
from peeropt_core.data.sheet import Locate, Sheet, row_number
from peeropt_core.data.spec import DataSpec, Task
from peeropt_core.data.table import Table
from peeropt_core.data.training_rows import training_table
from peeropt_core.errors import InputError


class HoldsRatings(InputError):
    """A ratings file was read for a problem that is not matrix completion."""


def read_table(
    path: Path, spec: DataSpec, task: Task, visible: Callable[[str], bool] | None = None
) -> Table:
    """The rows to train on, with the job's choice of columns and its rule for missing cells.

    A named column of a sheet that is not `visible` is treated as if the file did not have it.
    """
    content, locate = open_data(path, spec, task)
    if isinstance(content, Sheet):
        sheet = content.with_names(spec.names)
        if visible and sheet.names:
            sheet = sheet.select([at for at, name in enumerate(sheet.names) if visible(name)])
        target = kind_of(task).target(sheet, spec, task, in_file=True)
        whole = training_table(sheet, spec, task, target)
        table = settle(whole, spec, locate)
        warn_of_row_counters(whole, spec)
        return table
    if content.target is None and task.has_target:
        raise InputError(f"{path} has no array y. Save it with numpy.savez(path, X=X, y=y).")
    return settle(content, spec, locate)


def open_data(
    path: Path, spec: DataSpec, task: Task, known: Collection[str] = ()
) -> tuple[Table | Sheet, Locate]:
    """The file's rows: a Sheet if its columns' roles are still to be chosen.

    Binary formats are known by their first bytes whatever `spec.format` says, so that one job
    reads both a text file and the shards made of it.
    """
    source, data = str(path), read_bytes(path)
    content: Table | Sheet
    locate: Locate = row_number
    if data.startswith(ZIP):
        content = _npz(data, spec, task, source)
    elif data.startswith(b"PAR1") and b"\0" in data:
        content = _parquet(data, source)
    elif spec.format in ("npz", "parquet"):
        raise InputError(f"{source} is not in the {spec.format} format. Remove data.format.")
    else:
        data = utf8_text(data, spec.encoding, source)
        if not re.search(rb"\S", data):
            raise _no_rows(source)
        if data.startswith(b"%%MatrixMarket") and spec.skip is None:
            raise InputError(
                f"{source} is a Matrix Market file. To read its entries as ratings, set "
                "data.skip to the number of lines above them, the line of sizes included."
            )
        if _is_libsvm(data, spec, task, source):
            content, locate = libsvm_table(data, task, source)
        else:
            from peeropt_core.data.readers.delimited import delimited_sheet

            content = delimited_sheet(data, spec, source, ratings=task.has_ids, known=known)
            locate = content.locate
    if not content.rows:
        raise _no_rows(source)
    return content, locate


def _no_rows(source: str) -> InputError:
    return InputError(f"{source} has no rows. Check that it is the right file.")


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


def _parquet(data: bytes, source: str) -> Sheet:
    import pyarrow as pa
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(data))
        if 8 * file.metadata.num_rows * file.metadata.num_columns > MAX_BYTES:
            raise too_large(source)
        frame = file.read(use_threads=False)
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{source} is a damaged Parquet file ({error}). Copy it again.") from None
    # pandas stores its row labels as the last columns, where they would be taken for the target.
    labels = (frame.schema.pandas_metadata or {}).get("index_columns", ())
    kept = [at for at, name in enumerate(frame.column_names) if name not in labels]
    return frame_sheet(frame.select(kept), source)
