"""Divides one table among agents, for a trial run."""

from collections.abc import Sequence

from peeropt_core.data.kinds import kind_of
from peeropt_core.data.missing import settle
from peeropt_core.data.spec import DataSpec, Task
from peeropt_core.data.table import Table


def partition(table: Table, spec: DataSpec, task: Task, agents: int, seed: int) -> Sequence[Table]:
    """One table per agent, none of them empty. Messages about them name the whole's source."""
    return kind_of(task).divide(settle(table, spec), spec, agents, seed)
