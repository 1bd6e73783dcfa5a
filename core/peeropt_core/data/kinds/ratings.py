"""Ratings: entries of a matrix, each known by the ids of its row and its column."""

from dataclasses import dataclass, replace

import numpy as np

from peeropt_core.arrays import Indices, Vector
from peeropt_core.data.categories import in_order, name_key
from peeropt_core.data.column_roles import Roles, free_columns, named_target, roles_in
from peeropt_core.data.design_matrix import check_agreed, targets
from peeropt_core.data.kinds.base import DataKind
from peeropt_core.data.kinds.schema_roles import roles_by_name
from peeropt_core.data.missing import settle
from peeropt_core.data.raw_columns import Sheet
from peeropt_core.data.schema import Schema
from peeropt_core.data.spec import DataSpec, Task
from peeropt_core.data.summary import Sites, Summary, summary_of
from peeropt_core.data.table import Table
from peeropt_core.errors import InputError

MAX_IDS = 5_000_000


@dataclass(frozen=True)
class Ratings:
    """Entry i of the matrix lies in `rows[i]` and `columns[i]`, and is `values[i]`."""

    rows: Indices
    columns: Indices
    values: Vector


def encode_ratings(table: Table, schema: Schema, spec: DataSpec) -> Ratings:
    table = settle(table, spec)
    rows, columns = pairs(table, schema)
    check_agreed(table, "an id", np.minimum(rows, columns))
    return Ratings(rows, columns, targets(table, schema, spec))


def pairs(table: Table, schema: Schema) -> tuple[Indices, Indices]:
    """Each rating's row and column in the matrix, or −1 for an id that the schema lacks."""
    if table.width != 2:
        raise InputError(f"{table.source} needs two columns of ids, not {table.width}.")
    order = (1, 0) if _swapped(table.names, schema.names) else (0, 1)
    rows, columns = (
        np.nan_to_num(table.column(at).positions(ids), nan=-1).astype(np.int64)
        for at, ids in zip(order, schema.ids, strict=True)
    )
    return rows, columns


class RatingsKind(DataKind):
    def target(self, sheet: Sheet, spec: DataSpec, task: Task, *, in_file: bool) -> int | None:
        named = named_target(sheet, spec)
        if named is not None or not (in_file or sheet.width > 2):
            return named
        if (named := sheet.named("rating")) is not None:
            return named
        free = free_columns(sheet, spec)
        if len(free) not in (3, 4):
            raise InputError(
                f"{sheet.source} has {len(free)} columns, but ratings have three or four: user, "
                "item, rating and perhaps a time. Choose them with data.target and data.exclude."
            )
        if len(free) == 4 and sheet.holds_times(free[2]):
            raise InputError(
                f"The third column of {sheet.source} looks like times, not ratings. "
                "Give the ratings' column in data.target."
            )
        return free[2]

    def roles(self, sheet: Sheet, spec: DataSpec, target: int | None) -> Roles:
        """The features are the users' column and the items'."""
        roles = roles_in(sheet, spec, target)
        keys = [name_key(name) for name in sheet.names or [""] * sheet.width]
        ids = [at for at in roles.features if keys[at] not in ("time", "timestamp", "date")]
        if len(ids) < 2:
            raise InputError(f"{sheet.source} needs two columns of ids, such as user and item.")
        if len(ids) > 2 and target is not None and target < ids[1]:
            raise InputError(
                f"{sheet.source} has {len(ids)} columns that could hold the ids. "
                "Leave all but the users and the items out with data.exclude."
            )
        ids = sorted(ids[:2], key=lambda at: not keys[at].startswith("user"))
        return replace(roles, features=ids, text=frozenset(ids))

    def summarize(self, table: Table, spec: DataSpec, task: Task) -> Summary:
        if any(len(ids) > MAX_IDS for ids in table.words.values()):
            raise InputError(f"{table.source} has more than {MAX_IDS:,} ids, the limit.")
        return summary_of(table, spec, task)

    def agree(self, sites: Sites, spec: DataSpec, task: Task) -> Schema:
        named = next((summary for summary in sites.values() if summary.names), Summary(0, 2))
        ids: tuple[set[str], set[str]] = (set(), set())
        for summary in sites.values():
            for at, words in summary.words:
                ids[1 - at if _swapped(summary.names, named.names) else at].update(words)
        agreed = ((0, in_order(ids[0])), (1, in_order(ids[1])))
        return Schema(task, 2, named.names, named.target, agreed)

    def new_roles(self, sheet: Sheet, schema: Schema, spec: DataSpec) -> Roles:
        if schema.names and all(sheet.named(name) is not None for name in schema.names):
            return roles_by_name(sheet, schema)
        if sheet.width == 2:
            return Roles((0, 1), None, frozenset((0, 1)))
        return self.roles(sheet, spec, self.target(sheet, spec, schema.task, in_file=True))


def _swapped(names: tuple[str, ...] | None, agreed: tuple[str, ...] | None) -> bool:
    """Whether a file has the two id columns the other way round."""
    keys = [name_key(name) for name in names or ()]
    return bool(keys) and keys[::-1] == [name_key(name) for name in agreed or ()]
