"""The columns of a file or a frame, before each is given its role."""

import logging
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

from peeropt_core.data.categories import Column, name_key, quote
from peeropt_core.data.file_errors import file_error
from peeropt_core.errors import InputError, unknown

log = logging.getLogger(__name__)

# Says where a row (counted from 0) is in its source: "line 12".
Locate: TypeAlias = Callable[[int], str]


def row_number(row: int) -> str:
    return f"row {row + 1}"


class UnusableColumn(Exception):
    """A column holds neither numbers nor text. The argument says what: "dates or times"."""


@dataclass(frozen=True)
class Sheet:
    """Columns that are converted on demand, so that one which is left out may hold anything."""

    source: str
    rows: int
    width: int
    names: Sequence[str] | None
    # (position, whether it is wanted as text) to its cells; text anyway if they are not numbers.
    # It may raise UnusableColumn.
    column: Callable[[int, bool], Column]
    locate: Locate = row_number

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {name_key(name): at for at, name in reversed(list(enumerate(self.names or ())))}

    def named(self, name: str) -> int | None:
        return self._positions.get(name_key(name))

    def find(self, key: str | int) -> int | None:
        """The position of a column given by name or by index."""
        if isinstance(key, str) and (position := self.named(key)) is not None:
            return position
        if not is_index(key):
            return None
        return int(key) % self.width if -self.width <= int(key) < self.width else None

    def find_all(self, keys: Sequence[str | int]) -> dict[str | int, int]:
        return {key: at for key in keys if (at := self.find(key)) is not None}

    def require(self, key: str | int, setting: str) -> int:
        if (position := self.find(key)) is not None:
            return position
        lack = f"has no column {key!r} for {setting}."
        if isinstance(key, str) and self.names:
            nearest = unknown(f"{setting} column", key, self.names[:50])
            raise InputError(f"{self.source}: {nearest}", f"The data {lack}")
        names = "a name from a header" if self.names else "name its columns with data.names"
        raise file_error(
            self.source, lack, f"Give an index from 0 to {self.width - 1}, or {names}."
        )

    def select(self, positions: Sequence[int]) -> "Sheet":
        return replace(
            self,
            width=len(positions),
            names=self.names and [self.names[at] for at in positions],
            column=lambda at, as_text: self.column(positions[at], as_text),
        )

    def with_names(self, names: Sequence[str] | None) -> "Sheet":
        """Applies data.names. A header's own names stand."""
        if names is None:
            return self
        if self.names:
            if not any(self.named(name) is not None for name in names):
                log.warning("%s has a header of its own, so data.names is not used.", self.source)
            return self
        if len(names) != self.width:
            problem = f"has {self.width} columns, but data.names has {len(names)}. Name each one."
            raise file_error(self.source, problem)
        return replace(self, names=names)

    def holds_times(self, position: int) -> bool:
        """Whether every cell could be the seconds from 1970 to a day in living memory."""
        try:
            values = self.column(position, False).values
        except UnusableColumn:
            return False
        return bool(len(values) and ((values > 1e8) & (values < 1e13)).all())


def is_index(key: str | int) -> bool:
    """A flag or an environment variable gives an index as text."""
    return isinstance(key, int) or bool(re.fullmatch(r"-?[0-9]{1,9}", key))


def column_title(name: str | None, position: int) -> str:
    """What follows "column" in a message: the name or index that data.exclude takes."""
    return quote(name) if name else f"{position} (counting from 0)"
