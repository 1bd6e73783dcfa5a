"""A Table as a file: what `peeropt split` writes for each agent."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from scipy import sparse

from peeropt_core.arrays import Array
from peeropt_core.atomic_files import write_file
from peeropt_core.data.categories import Column
from peeropt_core.data.npz import described, description_in, pack
from peeropt_core.data.spec import AUXILIARY, Task
from peeropt_core.data.table import Table, TableHeader
from peeropt_core.errors import InputError

FORMAT = 2  # which added the auxiliary columns
KEY = "shard"
_ALIKE = {Task.REGRESSION, Task.CLASSIFICATION}


def write_shard(table: Table, path: Path) -> None:
    write_file(path, pack(table.arrays(), FORMAT, KEY, table.header()))


def shard_arrays(table: Table) -> dict[str, Array]:
    """What the file holds, and `shard_table` takes."""
    return described(table.arrays(), FORMAT, KEY, table.header())


def shard_table(arrays: Mapping[str, Array], task: Task, source: str) -> Table:
    """The table in a shard's arrays, checked. Regression and classification share shards."""
    header = description_in(arrays, FORMAT, KEY, TableHeader, source)
    if task is not header.task and {task, header.task} != _ALIKE:
        raise InputError(
            f"{source} was split for another kind of problem ({header.task.value}, not "
            f"{task.value}). Split the data again, with this job or its --loss."
        )
    try:
        if "X" in arrays:
            cells = arrays["X"]
        else:
            shape = (len(arrays["indptr"]) - 1, header.width)
            cells = sparse.csr_array((arrays["data"], arrays["indices"], arrays["indptr"]), shape)
            cells.check_format()
        target = Column(arrays["y"], header.labels) if "y" in arrays else None
        auxiliary = {role: arrays[role] for role in AUXILIARY if role in arrays}
        table = Table(
            source, task, cells, target, header.names, header.words, header.target_name,
            header.libsvm, header.excluded, auxiliary, header.auxiliary_names,
        )  # fmt: skip
        _check(table, header.width)
    except (KeyError, IndexError, ValueError) as error:
        raise InputError(f"{source} is damaged ({error}). Split the data again.") from None
    return table


def _check(table: Table, width: int) -> None:
    if table.cells.shape[1:] != (width,) or table.cells.dtype != np.float64:
        raise ValueError("its matrix has the wrong shape or type")
    if table.names is not None and len(table.names) != width:
        raise ValueError("its names do not fit its columns")
    columns = [table.column(index) for index in table.words]
    columns += map(Column, table.auxiliary.values())
    for column in [*columns, table.target] if table.target else columns:
        if column.values.shape != (table.rows,) or column.values.dtype != np.float64:
            raise ValueError("a column does not fit its rows")
        codes = column.values
        if column.words is not None and ((codes < 0) | (codes >= len(column.words))).any():
            raise ValueError("a cell refers to a word that is not there")
