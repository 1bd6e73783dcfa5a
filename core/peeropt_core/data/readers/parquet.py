"""A Parquet file, or a folder of them as Spark, Dask and Arrow write it."""

import io
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from peeropt_core.data import decompression
from peeropt_core.data.in_memory import frame_sheet
from peeropt_core.data.raw_columns import Sheet
from peeropt_core.errors import InputError

_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"


def parquet_sheet(data: bytes, source: str) -> Sheet:
    return frame_sheet(_frame(io.BytesIO(data), source, source, 0), source)


def folder_sheet(folder: Path) -> Sheet:
    """The files' rows in the order of their paths. A subfolder KEY=VALUE adds a first column."""
    parts = _parts(folder)
    frames: list[Any] = []
    for part in parts:
        held = sum(frame.num_rows * frame.num_columns for frame in frames)
        frame = _with_keys(_frame(folder / part, str(folder / part), str(folder), held), part)
        if frames and (odd := set(frame.column_names) ^ set(frames[0].column_names)):
            raise InputError(
                f"{folder}: only one of {parts[0]} and {part} has the column {min(odd)!r}. "
                "Keep the files of one table in a folder."
            )
        frames.append(frame)
    try:
        whole = pa.concat_tables(frames, promote_options="permissive")
    except pa.ArrowException as error:
        raise InputError(f"The files in {folder} differ in a column's type ({error}).") from None
    starts = np.cumsum([0, *(frame.num_rows for frame in frames)])

    def locate(row: int) -> str:
        at = int(np.searchsorted(starts, row, side="right")) - 1
        return f"row {row - starts[at] + 1} of {parts[at]}"

    return replace(frame_sheet(whole, str(folder)), locate=locate)


def _parts(folder: Path) -> list[Path]:
    """Names that begin with _ or . are the writer's own, such as _SUCCESS."""
    found = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    files = sorted(path for path in found if not any(name[0] in "_." for name in path.parts))
    # Hive and Athena write their parts without a suffix.
    parts = [path for path in files if path.suffix.lower() in (".parquet", ".parq", ".pq")]
    if not (parts := parts or [path for path in files if not path.suffix]):
        raise InputError(f"{folder} is a folder without Parquet files. Give the path of a file.")
    return parts


def _frame(file: Path | io.BytesIO, name: str, source: str, cells_held: int) -> Any:
    try:
        with pyarrow.parquet.ParquetFile(file) as opened:
            cells = cells_held + opened.metadata.num_rows * opened.metadata.num_columns
            decompression.check_size(8 * cells, source)
            frame = opened.read(use_threads=False)
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{name} is a damaged Parquet file ({error}). Copy it again.") from None
    # pandas stores its row labels as the last columns, where they would be taken for the target.
    labels = (frame.schema.pandas_metadata or {}).get("index_columns", ())
    return frame.select([at for at, name in enumerate(frame.column_names) if name not in labels])


def _with_keys(frame: Any, part: Path) -> Any:
    for folder in reversed(part.parent.parts):
        key, equals, value = map(unquote, folder.partition("="))
        if equals and key not in frame.column_names:
            cell = pa.scalar(None if value == _NO_VALUE else value, pa.string())
            frame = frame.add_column(0, key, pa.repeat(cell, frame.num_rows))
    return frame
