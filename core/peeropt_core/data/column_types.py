"""From a sheet to a Table: each column in use becomes numbers or categories, or is refused."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from peeropt_core.data.categories import NUMBER, Column, name_key, quote
from peeropt_core.data.checks.findings import Finding, Flag, excluding
from peeropt_core.data.column_ref import ColumnRef
from peeropt_core.data.column_roles import Roles
from peeropt_core.data.raw_columns import Sheet, UnusableColumn, is_index
from peeropt_core.data.spec import Task
from peeropt_core.data.table import Table
from peeropt_core.text_files import tidy

# Text that was meant as a quantity. One-hot encoding it would be a silent misreading.
_QUANTITY = re.compile(
    r"(?:[A-Z]{3} )?[(=\"'<>~+\-−–]*[$€£¥]? ?[+-]?\d[\d.,'’ ]*(?:[%$€£¥]| [^\W\d]{1,3})?[)\"'-]?"
)
# An answer with its number in a questionnaire, such as "2. No".
_NUMBERED_LABEL = re.compile(r"\d+[.,] [^\W\d]+")
_DATE = re.compile(
    r"\d{1,4}([-/.])\d{1,2}\1\d{1,4}(?!\d).*|\d{1,2}:\d\d.*"
    r"|\d{1,2}[ -][^\W\d]{3,9}[ -]\d{2,4}|[^\W\d]{3,9} \d{1,2}, \d{4}"
)
# A doubtful column with at most this many values, each used twice on average, holds codes.
_FEW_CODES = 12


def sheet_table(sheet: Sheet, roles: Roles, task: Task) -> tuple[Table, list[Finding]]:
    """The table, and what is wrong with its columns. It lacks those that cannot be used."""
    converter = _Converter(sheet, roles)
    cells = np.empty((len(roles.features), sheet.rows))
    kept: list[int] = []
    words = {}
    for at in roles.features:
        column = converter.feature(at, text=at in roles.text, numeric=at in roles.numeric)
        if column is not None:
            cells[len(kept)] = column.values
            if column.words is not None:
                words[len(kept)] = column.words
            kept.append(at)
    target = None
    if roles.target is not None and task.has_target:
        target = converter.target(roles.target, task, declared=roles.target in roles.text)
    auxiliary = {role: converter.numbers(at) for role, at in roles.auxiliary.items()}
    names = [tidy(name) for name in sheet.names or ()]
    table = Table(
        sheet.source,
        task,
        np.ascontiguousarray(cells[: len(kept)].T),
        target,
        names=tuple(names[at] for at in kept) if names else None,
        words=words,
        target_name=names[roles.target] if names and target and roles.target is not None else None,
        excluded=roles.excluded,
        auxiliary={role: column.values for role, column in auxiliary.items() if column},
        auxiliary_names={role: names[at] for role, at in roles.auxiliary.items() if names},
        positions=tuple(kept),
    )
    return table, converter.findings()


class _Converter:
    """Each method gives a column's cells, or notes a finding and may give None."""

    def __init__(self, sheet: Sheet, roles: Roles) -> None:
        self._sheet = sheet
        # Of two columns with one name, only an index can say which to leave out.
        gone = sheet.find_all([key for key in roles.excluded if is_index(key)]).values()
        self._namesakes: dict[str, list[int]] = {}
        for at, name in enumerate(sheet.names or ()):
            if at not in gone:
                self._namesakes.setdefault(name_key(name), []).append(at)
        self._findings: list[Finding] = []
        self._lone: list[Finding] = []  # those about the only such cell of a column

    def findings(self) -> list[Finding]:
        """Where one row alone spoils several columns, it is the row that should go."""
        rows = Counter(each.row for each in self._lone)
        advice = "If that row holds units, notes or totals, remove it."
        return [
            replace(each, advice=advice, remedy=None)
            if each in self._lone and rows[each.row] > 1
            else each
            for each in self._findings
        ]

    def feature(self, at: int, *, text: bool, numeric: bool) -> Column | None:
        column = self._cells(at, as_text=text, optional=True, codes=numeric)
        if column is None or text:
            return column
        return self._checked(at, column.truths_as_numbers(), numeric=numeric, optional=True)

    def numbers(self, at: int) -> Column | None:
        column = self._cells(at, codes=True)
        return column and self._checked(at, column.truths_as_numbers(), numeric=True)

    def target(self, at: int, task: Task, *, declared: bool) -> Column | None:
        if (column := self._cells(at, codes=task is not Task.CLASSIFICATION)) is None:
            return None
        if task is Task.CLASSIFICATION:
            return column if declared else self._checked(at, column, numeric=False)
        column = column.truths_as_numbers()
        if column.words and not any(NUMBER.fullmatch(word) for word in column.words):
            self._note_cell(
                at, column, column.words, "is not a number, so the loss does not fit this target",
                "Use the logistic loss for classes, or name another column in data.target.", None,
            )  # fmt: skip
            return None
        return self._checked(at, column, numeric=True)

    def _cells(
        self, at: int, *, as_text: bool = False, optional: bool = False, codes: bool = False
    ) -> Column | None:
        """`codes` asks for the numbers behind any value labels."""
        ref = self._ref(at)
        if ref.name == "":
            self._note(ref, "has no name", "Name it", optional)
            return None
        for twin in self._namesakes.pop(name_key(ref.name or ""), [])[1:]:
            problem = f"is the second of two columns called {ref.name!r}, case and spaces aside"
            self._note(ColumnRef(None, twin), problem, "Rename it", True)
        try:
            column = self._sheet.column(at, as_text)
        except UnusableColumn as error:
            self._note(ref, f"holds {error}, not numbers or text", "Convert it", optional)
            return None
        return Column(column.translate(column.codes)) if codes and column.codes else column

    def _checked(
        self, at: int, column: Column, *, numeric: bool, optional: bool = False
    ) -> Column | None:
        """Numbers if all words are numbers, and text if none could be meant as one."""
        if column.words is None:
            return column
        others = [word for word in column.words if not NUMBER.fullmatch(word)]
        if not others:
            return Column(column.numbers())
        if column.codes:
            return column
        if (name := self._ref(at).name) in others and len(others) < len(column.words):
            self._note_cell(at, column, [name], "repeats the header", "Remove that row.", None)
            return None
        if numeric or len(others) < len(column.words):
            problem, advice = "is not a number, in a column of numbers", "Correct it"
        elif all(_DATE.fullmatch(word) for word in others):
            problem, advice = "looks like a date or a time", "Write it as a plain number"
        elif all(_QUANTITY.fullmatch(w) and not _NUMBERED_LABEL.fullmatch(w) for w in others):
            problem, advice = "looks like a formatted number", "Write it as a plain number"
        else:
            return column
        codes = not numeric and len(column.words) <= min(_FEW_CODES, column.filled / 2)
        remedy = excluding(self._ref(at)) if optional else None
        if codes and not _DATE.fullmatch(others[0]):
            remedy = Flag("categorical", self._ref(at).key)
        if not numeric:
            advice += f", or list the column in data.categorical{' or data.exclude' * optional}"
        self._note_cell(at, column, others, problem, f"{advice}.", remedy)
        return column if remedy and remedy.name == "categorical" else None

    def _ref(self, at: int) -> ColumnRef:
        return ColumnRef(tidy(self._sheet.names[at]) if self._sheet.names else None, at)

    def _note(self, ref: ColumnRef, problem: str, advice: str, optional: bool) -> None:
        finding = Finding(ref.title, f"it {problem}", f"{advice}.", problem)
        if optional:
            advice += ", or leave it out with data.exclude."
            finding = replace(finding, advice=advice, remedy=excluding(ref))
        self._findings.append(finding)

    def _note_cell(
        self,
        at: int,
        column: Column,
        culprits: Sequence[str],
        problem: str,
        advice: str,
        remedy: Flag | None,
    ) -> None:
        found = column.positions(culprits)
        row = int(np.argmax(found >= 0))
        cell = quote(culprits[int(found[row])])
        self._findings.append(
            Finding(
                self._ref(at).title, f"{cell} {problem}", advice, f"has a cell that {problem}",
                self._sheet.locate(row), remedy,
            )
        )  # fmt: skip
        if np.count_nonzero(found >= 0) == 1 < column.filled:
            self._lone.append(self._findings[-1])
