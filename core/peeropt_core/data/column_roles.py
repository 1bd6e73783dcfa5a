"""From the columns of a file or a frame to a Table: which is the target, which are text."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from peeropt_core.data.categories import NUMBER, Column, name_key, quote
from peeropt_core.data.missing import Locate, row_number
from peeropt_core.data.spec import DataSpec, Task
from peeropt_core.data.table import Table
from peeropt_core.errors import InputError, unknown
from peeropt_core.text_files import tidy

# Text that was meant as a quantity. One-hot encoding it would be a silent misreading.
_QUANTITY = re.compile(
    r"(?:[A-Z]{3} )?[(=\"'<>~+\-−–]*[$€£¥]? ?[+-]?\d[\d.,'’ ]*(?:[%$€£¥]| [^\W\d]{1,3})?[)\"'-]?"
)
_DATE = re.compile(
    r"\d{1,4}([-/.])\d{1,2}\1\d{1,4}(?!\d).*|\d{1,2}:\d\d.*"
    r"|\d{1,2}[ -][^\W\d]{3,9}[ -]\d{2,4}|[^\W\d]{3,9} \d{1,2}, \d{4}"
)


@dataclass(frozen=True)
class Sheet:
    """Columns that are converted on demand, so that one which is left out may hold anything."""

    source: str
    rows: int
    width: int
    names: Sequence[str] | None
    # (position, whether it is wanted as text) to its cells; text anyway if they are not numbers.
    column: Callable[[int, bool], Column]
    locate: Locate = row_number

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {name_key(name): at for at, name in enumerate(self.names or ())}

    def named(self, name: str) -> int | None:
        return self._positions.get(name_key(name))

    def find(self, key: str | int) -> int | None:
        """The position of a column given by name or by index."""
        if isinstance(key, str):
            if (position := self.named(key)) is not None:
                return position
            # A flag or an environment variable gives an index as text.
            if not re.fullmatch(r"-?[0-9]{1,9}", key):
                return None
        return int(key) % self.width if -self.width <= int(key) < self.width else None

    def find_all(self, keys: Sequence[str | int]) -> dict[str | int, int]:
        return {key: at for key in keys if (at := self.find(key)) is not None}

    def require(self, key: str | int, setting: str) -> int:
        if (position := self.find(key)) is not None:
            return position
        if isinstance(key, str) and self.names:
            raise InputError(f"{self.source}: {unknown(f'{setting} column', key, self.names[:50])}")
        raise InputError(
            f"{self.source} has no column {key!r} for {setting}. "
            f"Give an index from 0 to {self.width - 1}, or a name from a header."
        )

    def title(self, position: int) -> str:
        return quote(self.names[position]) if self.names else f"{position} (counting from 0)"


@dataclass(frozen=True)
class Roles:
    """The part that each column of a sheet plays."""

    features: Sequence[int]
    target: int | None
    text: frozenset[int] = frozenset()  # categories or labels, whatever they look like
    numeric: frozenset[int] = frozenset()
    excluded: tuple[str | int, ...] = ()


def roles_in(sheet: Sheet, spec: DataSpec, task: Task, *, has_target: bool = True) -> Roles:
    """The roles that the job gives. `has_target` says whether one is looked for unasked."""
    excluded = sheet.find_all(spec.exclude)
    kept = [at for at in range(sheet.width) if at not in excluded.values()]
    target = None
    if spec.target is not None:
        target = sheet.require(spec.target, "data.target")
        if target not in kept:
            raise InputError("data.target is also in data.exclude. Remove it from one of them.")
    elif has_target and task is Task.COMPLETION:
        target = _rating_column(sheet, kept)
    elif has_target and task is not Task.UNSUPERVISED and kept:
        target = kept[-1]
    features = [at for at in kept if at != target]
    text = frozenset(sheet.require(key, "data.categorical") for key in spec.categorical)
    if task is Task.COMPLETION:
        ids = _id_columns(sheet, features, target)
        return Roles(ids, target, frozenset(ids), excluded=tuple(excluded))
    if not features:
        raise InputError(
            f"{sheet.source} has no column to use as a feature. "
            "Check data.exclude and, if its cells were not told apart, set data.delimiter."
        )
    return Roles(features, target, text, excluded=tuple(excluded))


def sheet_table(sheet: Sheet, roles: Roles, task: Task) -> Table:
    names = None
    if sheet.names is not None:
        names = tuple(tidy(sheet.names[at]) for at in roles.features)
        _check_names(sheet, [*roles.features, *([] if roles.target is None else [roles.target])])
    cells = np.empty((len(roles.features), sheet.rows))
    words = {}
    for index, at in enumerate(roles.features):
        column = sheet.column(at, at in roles.text)
        if at not in roles.text:
            column = _checked(sheet, at, _truth_values(column), numeric=at in roles.numeric)
        cells[index] = column.values
        if column.words is not None:
            words[index] = column.words
    target, target_name = None, None
    if roles.target is not None and task is not Task.UNSUPERVISED:
        target = target_column(sheet, roles.target, task, declared=roles.target in roles.text)
        target_name = tidy(sheet.names[roles.target]) if sheet.names else None
    return Table(
        sheet.source, task, np.ascontiguousarray(cells.T), target, names, words, target_name,
        excluded=roles.excluded,
    )  # fmt: skip


def target_column(sheet: Sheet, at: int, task: Task, *, declared: bool = False) -> Column:
    column = sheet.column(at, False)
    if task is not Task.CLASSIFICATION:
        column = _truth_values(column)
        if column.words and not any(NUMBER.fullmatch(word) for word in column.words):
            raise _complaint(
                sheet, at, column, column.words,
                "is not a number, so the loss does not fit this target. Use the logistic loss "
                "for classes, or name another column in data.target.",
            )  # fmt: skip
        return _checked(sheet, at, column, numeric=True)
    return column if declared else _checked(sheet, at, column, numeric=False)


def _id_columns(sheet: Sheet, others: list[int], rating: int | None) -> list[int]:
    """The users' column and the items'."""
    keys = [name_key(name) for name in sheet.names or [""] * sheet.width]
    ids = [at for at in others if keys[at] not in ("time", "timestamp", "date")]
    if len(ids) < 2:
        raise InputError(f"{sheet.source} needs two columns of ids, such as user and item.")
    if len(ids) > 2 and rating is not None and rating < ids[1]:
        raise InputError(
            f"{sheet.source} has {len(ids)} columns that could hold the ids. "
            "Leave all but the users and the items out with data.exclude."
        )
    return sorted(ids[:2], key=lambda at: not keys[at].startswith("user"))


def _rating_column(sheet: Sheet, kept: list[int]) -> int:
    if (named := sheet.find("rating")) is not None:
        return named
    if len(kept) not in (3, 4):
        raise InputError(
            f"{sheet.source} has {len(kept)} columns, but ratings have three or four: user, item, "
            "rating and perhaps a time. Choose them with data.target and data.exclude."
        )
    values = sheet.column(kept[2], False).values
    if len(kept) == 4 and len(values) and (values > 1e8).all():
        raise InputError(
            f"The third column of {sheet.source} looks like times, not ratings. "
            "Give the ratings' column in data.target."
        )
    return kept[2]


def _check_names(sheet: Sheet, used: list[int]) -> None:
    keys = [name_key(name) for name in sheet.names or ()]
    counts = Counter(keys)
    for at in used:
        if not keys[at]:
            raise InputError(
                f"{sheet.source}: column {at} (counting from 0) has no name. "
                f"Name it, or leave it out with data.exclude = [{at}]."
            )
        if counts[keys[at]] > 1:
            raise InputError(
                f"{sheet.source} has two columns called {sheet.title(at)}, case and spaces "
                "aside. Rename one of them."
            )


def _truth_values(column: Column) -> Column:
    if column.words is None or not set(column.words) <= {"false", "true"}:
        return column
    return Column(column.translate([word == "true" for word in column.words]))


def _checked(sheet: Sheet, at: int, column: Column, *, numeric: bool) -> Column:
    """Numbers if all words are numbers; text if none could be meant as one; otherwise refused."""
    if column.words is None:
        return column
    others = [word for word in column.words if not NUMBER.fullmatch(word)]
    if not others:
        return Column(column.translate([float(word) for word in column.words]))
    remedy = "list the column in data.categorical or data.exclude"
    if numeric or len(others) < len(column.words):
        advice = "" if numeric else f", or {remedy}"
        problem = f"is not a number, in a column of numbers. Correct it{advice}."
        raise _complaint(sheet, at, column, others, problem)
    for pattern, kind in ((_DATE, "a date or a time"), (_QUANTITY, "a formatted number")):
        if all(pattern.fullmatch(word) for word in others):
            problem = f"looks like {kind}. Write it as a plain number, or {remedy}."
            raise _complaint(sheet, at, column, others, problem)
    return column


def _complaint(
    sheet: Sheet, at: int, column: Column, culprits: Sequence[str], problem: str
) -> InputError:
    found = column.positions(culprits)
    row = int(np.argmax(found >= 0))
    cell = quote(culprits[int(found[row])])
    place = f"{sheet.source}, {sheet.locate(row)}, column {sheet.title(at)}"
    return InputError(f"{place}: {cell} {problem}")
