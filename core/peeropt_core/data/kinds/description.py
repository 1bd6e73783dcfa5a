"""Columns that are only described, so the sites need not have the same ones."""

from peeropt_core.data.categories import in_order, name_key
from peeropt_core.data.kinds.base import DataKind
from peeropt_core.data.kinds.described_columns import TEXT, as_sheet, described_table
from peeropt_core.data.raw_columns import Sheet
from peeropt_core.data.schema import Schema
from peeropt_core.data.spec import DataSpec, Task
from peeropt_core.data.summary import Sites, Summary, summary_of
from peeropt_core.data.table import Table
from peeropt_core.errors import InputError


class DescribedKind(DataKind):
    def check_keys(self, spec: DataSpec, task: Task) -> None:
        super().check_keys(spec, task)
        if spec.missing != "mean" or spec.target is not None:
            raise InputError("A description takes every row, and has no target.")

    def reading_task(self, task: Task) -> Task:
        return Task.REGRESSION  # which keeps a file's target, here as one more column

    def as_columns(self, table: Table) -> Sheet:
        return as_sheet(table)

    def tabulate(
        self, sheet: Sheet, spec: DataSpec, task: Task, *, has_y: bool = False, in_file: bool = True
    ) -> Table:
        return described_table(sheet, spec)

    def summarize(self, table: Table, spec: DataSpec, task: Task) -> Summary:
        for index, words in table.words.items():
            if len(words) > spec.max_categories:
                problem = (
                    f"{table.title(index)} has more than {spec.max_categories} values, "
                    "so it is not described by its categories."
                )
                raise InputError(f"{table.source}: {problem}", f"The {problem}")
        return summary_of(table, spec, task)

    def agree(self, sites: Sites, spec: DataSpec, task: Task) -> Schema:
        """Every column that any site has, in the order in which they are first met."""
        names: dict[str, str] = {}
        words: dict[str, set[str]] = {}
        for summary in sites.values():
            keys = [name_key(name) for name in summary.names or ()]
            for key, name in zip(keys, summary.names or (), strict=True):
                names.setdefault(key, name)
            for at, vocabulary in summary.words:
                words.setdefault(keys[at], set()).update(vocabulary)
        if not names:
            raise InputError("No site has a column to describe.")
        for asked in spec.categorical:
            if isinstance(asked, str) and name_key(asked) not in names:
                raise InputError(f"data.categorical has {asked!r}, but no site gives that column.")
        vocabularies = tuple(
            (at, (TEXT,) if TEXT in words[key] else in_order(words[key]))
            for at, key in enumerate(names)
            if key in words
        )
        return Schema(task, len(names), tuple(names.values()), words=vocabularies)
