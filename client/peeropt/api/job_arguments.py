"""What `peeropt.solve` and a remote `solve` do alike with their arguments and their result."""

import os
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from peeropt.runs.result import Result, SyncPoint, sync_point
from peeropt_core.job.spec import Job, parse_job
from peeropt_core.job.toml_file import anchor, assign, source_tables
from peeropt_core.run_records import Progress

PathLike = str | os.PathLike[str]
JobSource = PathLike | Mapping[str, Any] | None


def job_from(source: JobSource, keys: Mapping[str, Any]) -> Job:
    """The job of a file or of tables, with those of `keys` ("section.key") that are not None."""
    tables: dict[str, Any] = {}
    if isinstance(source, Mapping):
        tables = anchor(source, Path())
    elif source is not None:
        tables = source_tables(Path(source))
    for key, value in keys.items():
        if value is not None:
            tables = assign(tables, key, _plain(value))
    return parse_job(tables)


def observer(callback: Callable[[SyncPoint], None] | None) -> Callable[[Progress], None]:
    def observe(progress: Progress) -> None:
        if callback is not None:
            callback(sync_point(progress))

    return observe


def warn_about(result: Result) -> None:
    """The warnings point to the user's line, which has called our caller."""
    for text in filter(None, (*result.warnings, result.message)):
        warnings.warn(text, RuntimeWarning, stacklevel=3)


def _plain(value: Any) -> Any:
    """NumPy's numbers and arrays as Python's, as a job file would have them."""
    return value.tolist() if hasattr(value, "tolist") else value
