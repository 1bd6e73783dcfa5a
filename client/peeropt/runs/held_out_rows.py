"""The job's `data.test`: held-out rows, which are checked before the fit and scored after it."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from msgspec.structs import replace

from peeropt_core.data.kinds.schema_roles import roles_by_name
from peeropt_core.data.prediction_rows import check_scorable, read_new_rows
from peeropt_core.data.raw_columns import Sheet, is_index
from peeropt_core.data.read import open_data
from peeropt_core.data.schema import Schema
from peeropt_core.data.spec import READING_KEYS, DataSpec
from peeropt_core.data.table import Table
from peeropt_core.errors import InputError
from peeropt_core.job.spec import Job

_READING_KEY = re.compile(rf"(?<= )data\.(?=({'|'.join(READING_KEYS)})\b)")


def read_test_rows(job: Job, schema: Schema) -> Table:
    with _advising_own_keys():
        return read_new_rows(_path(job), schema, _keys(job))


def check_test_file(job: Job, schema: Schema | None = None) -> None:
    """Without the training data's `schema`, the file is held against the job alone."""
    if job.data.test is None:
        return
    with without_warnings():
        if schema is not None:
            check_scorable(read_test_rows(job, schema), schema, job.data)
            return
        with _advising_own_keys():
            _check_columns(job)


def lacks_names(job: Job) -> bool:
    """Whether the test file's columns can only be matched with the training data's by position."""
    if job.data.test is None or job.problem.task.has_ids or _keys(job).names:
        return False
    with without_warnings(), suppress(InputError):  # the first row may be a header or not
        content, _ = open_data(_path(job), _keys(job), job.problem.task, _needed_names(job.data))
        return isinstance(content, Sheet) and not content.names
    return False


def _check_columns(job: Job) -> None:
    keys, task, needed = _keys(job), job.problem.task, _needed_names(job.data)
    if not needed:
        # The training columns' names may yet settle whether the first row is a header.
        open_data(_path(job), replace(keys, header=bool(keys.header)), task)
        return
    content, _ = open_data(_path(job), keys, task, needed)
    if isinstance(content, Sheet):
        roles_by_name(content.with_names(keys.names), Schema(task, len(needed), needed))


def _needed_names(data: DataSpec) -> tuple[str, ...]:
    """The columns that the job names, and without which no row can be scored."""
    terms = formula.columns if (formula := data.parsed_formula) else ()
    keys = (*terms, data.target_column, data.offset, data.exposure, data.event)
    return tuple(dict.fromkeys(key for key in keys if isinstance(key, str) and not is_index(key)))


@contextmanager
def without_warnings() -> Iterator[None]:
    """For reading a file that is read again later, when it will warn."""
    readers = logging.getLogger("peeropt_core.data")
    level = readers.level
    readers.setLevel(logging.ERROR)
    try:
        yield
    finally:
        readers.setLevel(level)


def _keys(job: Job) -> DataSpec:
    return job.data.read_as(job.data.test_reading)


def _path(job: Job) -> Path:
    if job.data.test is None or not Path(job.data.test).exists():
        raise InputError(f"Cannot read data.test: there is no file {job.data.test}.")
    return Path(job.data.test)


@contextmanager
def _advising_own_keys() -> Iterator[None]:
    """Advice to set data.skip would, if followed, change the training files too."""
    try:
        yield
    except InputError as error:
        raise InputError(_READING_KEY.sub("data.test_reading.", str(error))) from None
