"""The job's [data] section."""

from enum import Enum
from typing import Annotated, Literal, Self

import msgspec
from msgspec.structs import replace

from peeropt_core.data.categories import name_key, quote
from peeropt_core.data.formula.parser import parse_formula
from peeropt_core.data.formula.terms import Formula
from peeropt_core.errors import InputError
from peeropt_core.job_section import Count, Natural, Positive, Section

# The keys that name an auxiliary column: one that is neither the target nor a feature.
AUXILIARY = ("weights", "offset", "exposure", "event")


class Task(Enum):
    """What the loss wants of the data."""

    REGRESSION = "regression"
    CLASSIFICATION = "classification"
    UNSUPERVISED = "unsupervised"
    COMPLETION = "completion"  # ratings: entries of a matrix
    COLUMNS = "columns"  # basis pursuit: every agent has the whole target and some columns
    DESCRIPTION = "description"  # no fit: every column as it is

    @property
    def has_target(self) -> bool:
        return self not in (Task.UNSUPERVISED, Task.DESCRIPTION)

    @property
    def has_ids(self) -> bool:
        """Whether the columns beside the target are ids, and not features."""
        return self is Task.COMPLETION


class ReadingSpec(Section, frozen=True):
    """The reading keys: how one file becomes named columns. What is not set is detected."""

    format: Literal["libsvm", "csv", "parquet", "npz", "ratings"] | None = None
    sheet: str | int | None = None  # a name; TOML takes one such as 2024 for a number
    header: bool | None = None
    names: tuple[str, ...] | None = None
    skip: Natural | None = None
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    missing_values: tuple[str, ...] | None = None
    value_labels: bool | None = None

    def __post_init__(self) -> None:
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
        keys = {name_key(name) for name in self.names or ()}
        if self.names is not None and not 0 < len(self.names) == len(keys - {""}):
            raise InputError("data.names must give each column a name, and no two the same one.")

    def read_as(self, reading: "ReadingSpec | None") -> Self:
        """These keys, but for those that `reading` sets for one file."""
        own = {key: getattr(reading, key, None) for key in READING_KEYS}
        return replace(self, **{key: value for key, value in own.items() if value is not None})


READING_KEYS = ReadingSpec.__struct_fields__


class DataSpec(ReadingSpec, frozen=True):
    """Where the rows are, which columns play which part, and how they are prepared."""

    path: str | None = None
    shards: tuple[str, ...] | None = None
    test: str | None = None
    test_reading: ReadingSpec | None = None
    target: str | int | None = None
    positive: tuple[str | bool | int | float, ...] = ()
    formula: str | None = None
    weights: str | int | None = None
    offset: str | int | None = None
    exposure: str | int | None = None
    event: str | int | None = None
    site_effects: bool = False
    partition: Literal["shuffle", "contiguous", "label", "dirichlet", "columns"] = "shuffle"
    concentration: Positive = 0.5
    standardize: bool = False
    exclude: tuple[str | int, ...] = ()
    categorical: tuple[str | int, ...] = ()
    max_categories: Count = 100
    missing: Literal["error", "drop", "mean", "zero"] = "error"
    index_base: Annotated[int, msgspec.Meta(ge=0, le=1)] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.path is not None and self.shards is not None:
            raise InputError("Give data.path or data.shards, not both.")
        formula = self.parsed_formula
        named = formula.target.column if formula and formula.target else None
        if named and self.target is not None and name_key(str(self.target)) != name_key(named):
            raise InputError(
                f"data.target is {self.target!r}, but data.formula has the target {quote(named)}. "
                "Remove data.target."
            )

    @property
    def parsed_formula(self) -> Formula | None:
        return None if self.formula is None else parse_formula(self.formula)

    @property
    def target_column(self) -> str | int | None:
        """The target, where data.target or the formula names it."""
        formula = self.parsed_formula
        return formula.target.column if formula and formula.target else self.target

    @property
    def auxiliary(self) -> dict[str, str | int]:
        """The column of each auxiliary key that is set."""
        return {role: key for role in AUXILIARY if (key := getattr(self, role)) is not None}

    @property
    def categorical_columns(self) -> tuple[str | int, ...]:
        """Those of data.categorical, and those that the formula puts in C()."""
        variables = formula.variables if (formula := self.parsed_formula) else ()
        return *self.categorical, *(each.column for each in variables if each.categorical)

    def named_columns(self) -> tuple[str | int, ...]:
        """The columns that the job asks for. Without a formula it uses the others too."""
        terms = formula.columns if (formula := self.parsed_formula) else ()
        target = () if self.target_column is None else (self.target_column,)
        return tuple(dict.fromkeys((*target, *terms, *self.auxiliary.values(), *self.categorical)))

    def without_paths(self) -> "DataSpec":
        return replace(self, path=None, shards=None, test=None, test_reading=None)


def _can_delimit(mark: str) -> bool:
    return len(mark) == 1 and mark.isascii() and not mark.isalnum() and mark not in '"\r\n\0'
