"""Text in tables: when two names, labels or categories are the same."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from peeropt_core.arrays import Array, Indices, Vector
from peeropt_core.text_files import tidy

NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
MISSING = ("NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "#NULL!", "\\N", "?")
_WHOLE = re.compile(r"(-?\d+)\.0+", re.ASCII)


@dataclass(frozen=True, eq=False)
class Column:
    """Numbers or, if there are `words`, positions among them. NaN is a missing cell."""

    values: Vector
    words: tuple[str, ...] | None = None
    codes: tuple[float, ...] | None = None  # where the words are value labels, the number of each

    @property
    def filled(self) -> int:
        return int(np.count_nonzero(~np.isnan(self.values)))

    def compact(self) -> "Column":
        """The same cells without the words that none of them uses."""
        if self.words is None:
            return self
        present = ~np.isnan(self.values)
        used, codes = np.unique(self.values[present], return_inverse=True)
        values = self.values.copy()
        values[present] = codes
        return Column(values, tuple(self.words[code] for code in used.astype(int).tolist()))

    def translate(self, meanings: Sequence[float] | Array) -> Vector:
        """`meanings[i]` wherever the cell is word i."""
        codes = np.nan_to_num(self.values, nan=len(meanings)).astype(np.int64)
        return np.append(np.asarray(meanings, dtype=np.float64), np.nan)[codes]

    def numbers(self) -> Vector:
        """The cells' values. Any words must spell numbers."""
        return self.values if self.words is None else self.translate([*map(float, self.words)])

    def truths_as_numbers(self) -> "Column":
        """1 and 0 for a column of "true" and "false". Any other column stays as it is."""
        if self.words is None or not set(self.words) <= {"false", "true"}:
            return self
        return Column(self.translate([word == "true" for word in self.words]))

    def as_words(self) -> "Column":
        """The same cells as categories: each distinct number becomes a word."""
        if self.words is not None:
            return self
        distinct, codes = np.unique(self.values, return_inverse=True)
        return text_column(["" if v != v else spell(v) for v in distinct.tolist()], codes)

    def positions(self, vocabulary: Sequence[str]) -> Vector:
        """Each cell's place in `vocabulary`: −1 if it is not there, NaN if it is missing."""
        column = self.as_words()
        place = {word: index for index, word in enumerate(vocabulary)}
        return column.translate([place.get(word, -1) for word in column.words or ()])


def text_column(cells: Sequence[str], codes: Indices, missing: Iterable[str] = ()) -> Column:
    """The column whose row i is `cells[codes[i]]`, with its words tidied and sorted."""
    tidied = [category(cell) for cell in cells]
    words = sorted(set(tidied) - {"", *missing})
    place = {word: float(index) for index, word in enumerate(words)}
    return Column(np.array([place.get(word, np.nan) for word in tidied])[codes], tuple(words))


def name_key(name: str) -> str:
    """Columns are the same if their keys are."""
    return tidy(name).casefold()


def spell(number: float) -> str:
    """The one spelling of a number that serves as a label, a category or an id."""
    return str(int(number)) if number.is_integer() and abs(number) < 1e18 else repr(number)


def label(word: str) -> str:
    """A class's label, where "+1", "1" and "1.0" are one."""
    return spell(float(word)) if NUMBER.fullmatch(word) else category(word)


def as_labels(target: Column) -> Column:
    """The target's cells as the labels of classes."""
    column = target.as_words()
    spelt = [label(word) for word in column.words or ()]
    codes = np.nan_to_num(column.values, nan=len(spelt)).astype(np.int64)
    return text_column([*spelt, ""], codes)


def all_numbers(words: Iterable[str]) -> bool:
    return all(NUMBER.fullmatch(word) for word in words)


def in_order(words: Iterable[str]) -> tuple[str, ...]:
    """Sorted by value if all are numbers, otherwise as text."""
    ordered = sorted(words)
    return tuple(sorted(ordered, key=float) if all_numbers(ordered) else ordered)


def quote(text: str) -> str:
    """A cell as a message shows it."""
    return repr(text if len(text) <= 40 else text[:37] + "...")


def category(cell: str) -> str:
    """Programs write the same category as 3 or 3.0, and as TRUE, True or true."""
    word = tidy(cell)
    if word in ("TRUE", "True", "FALSE", "False"):
        return word.lower()
    whole = _WHOLE.fullmatch(word)
    return whole[1] if whole else word
