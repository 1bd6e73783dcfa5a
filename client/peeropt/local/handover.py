"""Rows that the launcher holds, on their way to an agent on the same machine.

Each array is written once, as it lies in memory, and the agent maps it without a copy. The folder
is private and ends with the run, so it needs neither a checksum nor a flush to the disk.
"""

from pathlib import Path

import numpy as np

from peeropt_core.data.shard_file import shard_arrays, shard_table
from peeropt_core.data.spec import Task
from peeropt_core.data.table import Table
from peeropt_core.errors import InputError


def hand_over(table: Table, folder: Path) -> None:
    try:
        folder.mkdir()
        for name, array in shard_arrays(table).items():
            np.save(folder / f"{name}.npy", array, allow_pickle=False)
    except OSError as error:
        raise InputError(
            f"Cannot write an agent's rows to {folder}: {error.strerror or error}. "
            "Make room there, or set TMPDIR to another folder."
        ) from None


def take_over(folder: Path, task: Task, source: str) -> Table:
    # Copy on write, so that an agent that is started again finds the rows as they were.
    arrays = {path.stem: np.asarray(np.load(path, mmap_mode="c")) for path in folder.iterdir()}
    return shard_table(arrays, task, source)
