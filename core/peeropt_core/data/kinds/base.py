"""What each kind of data decides. The defaults suit a table of features with a target."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Sequence

from peeropt_core.data.checks.inspection import check_weights, full_refusal
from peeropt_core.data.column_roles import Roles, free_columns, named_target, roles_in
from peeropt_core.data.column_types import sheet_table
from peeropt_core.data.file_errors import file_error
from peeropt_core.data.kinds.schema_roles import roles_by_name, roles_by_place
from peeropt_core.data.kinds.split_methods import divide_rows
from peeropt_core.data.raw_columns import Sheet
from peeropt_core.data.schema import Schema
from peeropt_core.data.spec import DataSpec, Task
from peeropt_core.data.summary import Sites, Summary
from peeropt_core.data.table import Table
from peeropt_core.errors import InputError

log = logging.getLogger(__name__)


class DataKind(ABC):
    """Its methods are in the order in which a run calls them."""

    def check_keys(self, spec: DataSpec, task: Task) -> None:
        """Refuse the keys of [data] that mean nothing here."""
        if given := [*spec.auxiliary, *(k for k in ("formula", "positive") if getattr(spec, k))]:
            raise InputError(f"data.{given[0]} is only for models of rows of features. Remove it.")

    def reading_task(self, task: Task) -> Task:
        """The task for which a file is opened."""
        return task

    def as_columns(self, table: Table) -> Table | Sheet:
        """A file that is read as a whole, such as LIBSVM, has its roles already."""
        return table

    def target(self, sheet: Sheet, spec: DataSpec, task: Task, *, in_file: bool) -> int | None:
        """A file's target is its last column by default. One in memory must be named."""
        free, named = free_columns(sheet, spec), named_target(sheet, spec)
        if named is not None or not (free and in_file and task.has_target):
            return named
        if not sheet.names and sheet.width == 4 and sheet.holds_times(free[-1]):
            log.warning(
                "%s: the target is the last column, which looks like times. Name another in "
                'data.target or, if these are ratings, set constraint = "trace-ball".',
                sheet.source,
            )
        return free[-1]

    def roles(self, sheet: Sheet, spec: DataSpec, target: int | None) -> Roles:
        roles = roles_in(sheet, spec, target)
        if not roles.features:
            problem = (
                "has no column to use as a feature. "
                "Check data.exclude and, if its cells were not told apart, set data.delimiter."
            )
            raise file_error(sheet.source, problem)
        return roles

    def tabulate(
        self, sheet: Sheet, spec: DataSpec, task: Task, *, has_y: bool = False, in_file: bool = True
    ) -> Table:
        """The columns that the job uses, with all their rows. `has_y` is a target given apart."""
        target = None if has_y else self.target(sheet, spec, task, in_file=in_file)
        table, findings = sheet_table(sheet, self.roles(sheet, spec, target), task)
        if findings:
            raise full_refusal(table, spec, sheet.locate, findings)
        check_weights(table)
        return table

    def divide(self, table: Table, spec: DataSpec, agents: int, seed: int) -> Sequence[Table]:
        """One table for each agent of a trial run."""
        return divide_rows(table, spec, agents, seed)

    @abstractmethod
    def summarize(self, table: Table, spec: DataSpec, task: Task) -> Summary:
        """What a site tells the coordinator about its table."""

    @abstractmethod
    def agree(self, sites: Sites, spec: DataSpec, task: Task) -> Schema:
        """The one schema for all sites. Raises InputError if their tables do not fit together."""

    def new_roles(self, sheet: Sheet, schema: Schema, spec: DataSpec) -> Roles:
        """For rows to predict, whose target is optional."""
        return roles_by_name(sheet, schema) if schema.names else roles_by_place(sheet, schema, spec)
