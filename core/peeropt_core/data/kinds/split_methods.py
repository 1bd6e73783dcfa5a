"""The ways to divide a table's rows among agents."""

from collections.abc import Sequence
from typing import overload

import numpy as np

from peeropt_core.arrays import Indices
from peeropt_core.data.spec import DataSpec
from peeropt_core.data.table import Table
from peeropt_core.errors import InputError

# A target with more distinct numbers than this is a quantity, and is grouped by decile.
_FEW_VALUES = 100


class _Parts(Sequence[Table]):
    """A part is copied out only when it is asked for, so that all need never be held at once."""

    def __init__(self, whole: Table, rows: list[Indices]) -> None:
        self._whole, self._rows = whole, rows

    def __len__(self) -> int:
        return len(self._rows)

    @overload
    def __getitem__(self, rank: int) -> Table: ...
    @overload
    def __getitem__(self, rank: slice) -> Sequence[Table]: ...
    def __getitem__(self, rank: int | slice) -> Table | Sequence[Table]:
        if isinstance(rank, slice):
            return _Parts(self._whole, self._rows[rank])
        return self._whole.take(self._rows[rank])


def divide_rows(table: Table, spec: DataSpec, agents: int, seed: int) -> Sequence[Table]:
    if spec.partition == "columns":
        raise InputError(
            'data.partition = "columns" is only for the basis-pursuit loss. '
            "Choose shuffle, contiguous, label or dirichlet."
        )
    check_enough(table, table.rows, "rows", agents)
    return _Parts(table, _by_rows(table, spec, agents, seed))


def check_enough(table: Table, count: int, what: str, agents: int) -> None:
    if agents > count:
        raise InputError(
            f"There are more agents ({agents}) than {what} in {table.source} ({count}). "
            "Use fewer agents."
        )


def _by_rows(table: Table, spec: DataSpec, agents: int, seed: int) -> list[Indices]:
    if spec.partition == "contiguous":
        return np.array_split(np.arange(table.rows), agents)
    if spec.partition == "label":
        if table.target is None:
            raise InputError(
                f'data.partition = "label" needs a target, and {table.source} has none. '
                "Choose shuffle, contiguous or dirichlet."
            )
        return np.array_split(np.argsort(table.target.values, kind="stable"), agents)
    random = np.random.default_rng(seed)
    order = random.permutation(table.rows)
    if spec.partition == "shuffle":
        return np.array_split(order, agents)
    # Each agent is given one row outright; each group's other rows go out in Dirichlet shares.
    owners = np.arange(table.rows)
    groups = _groups(table)[order[agents:]]
    for group in np.unique(groups):
        members = agents + np.flatnonzero(groups == group)
        shares = np.nan_to_num(random.dirichlet(np.full(agents, spec.concentration)))
        cuts = np.cumsum(shares)[:-1] * len(members)
        owners[members] = np.searchsorted(cuts, np.arange(len(members)) + 0.5)
    ends = np.cumsum(np.bincount(owners))[:-1]
    return np.split(order[np.argsort(owners, kind="stable")], ends)


def _groups(table: Table) -> Indices:
    if table.target is None:
        return np.zeros(table.rows, dtype=np.int64)
    values = table.target.values
    distinct, groups = np.unique(values, return_inverse=True)
    if table.target.words is not None or len(distinct) <= _FEW_VALUES:
        return groups
    return np.searchsorted(np.quantile(values, np.arange(1, 10) / 10), values)
