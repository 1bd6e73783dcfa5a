"""The job's [data] section."""

from enum import Enum
from typing import Annotated, Literal

import msgspec
from msgspec.structs import replace

from peeropt_core.errors import InputError
from peeropt_core.job_section import Count, Natural, Positive, Section


class Task(Enum):
    """What the loss wants of the data."""

    REGRESSION = "regression"
    CLASSIFICATION = "classification"
    UNSUPERVISED = "unsupervised"
    COMPLETION = "completion"  # ratings: entries of a matrix
    COLUMNS = "columns"  # basis pursuit: every agent has the whole target and some columns


class DataSpec(Section, frozen=True):
    path: str | None = None
    shards: tuple[str, ...] | None = None
    test: str | None = None
    format: Literal["libsvm", "csv", "parquet", "npz", "ratings"] | None = None
    target: str | int | None = None
    partition: Literal["shuffle", "contiguous", "label", "dirichlet", "columns"] = "shuffle"
    concentration: Positive = 0.5
    standardize: bool = False
    exclude: tuple[str | int, ...] = ()
    categorical: tuple[str | int, ...] = ()
    max_categories: Count = 100
    missing: Literal["error", "drop", "mean", "zero"] = "error"
    missing_values: tuple[str, ...] | None = None
    header: bool | None = None
    skip: Natural | None = None
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    index_base: Annotated[int, msgspec.Meta(ge=0, le=1)] | None = None

    def __post_init__(self) -> None:
        if self.path is not None and self.shards is not None:
            raise InputError("Give data.path or data.shards, not both.")
        if self.delimiter not in (None, "::") and not _can_delimit(self.delimiter or ""):
            raise InputError(
                f"data.delimiter = {self.delimiter!r} cannot separate cells. "
                'Give one character, such as ";", "\\t" or " ", or "::".'
            )
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
            except (LookupError, ValueError):
                raise InputError(
                    f"data.encoding = {self.encoding!r} is not a known encoding. "
                    'Give a name such as "cp1252", "cp1251" or "shift_jis".'
                ) from None

    def without_paths(self) -> "DataSpec":
        return replace(self, path=None, shards=None, test=None)


def _can_delimit(mark: str) -> bool:
    return len(mark) == 1 and mark.isascii() and not mark.isalnum() and mark not in '"\r\n\0'
