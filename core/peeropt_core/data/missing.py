"""What `data.missing` does to a table."""

import logging
from dataclasses import replace

import numpy as np

from peeropt_core.data.checks.cells import cell_findings, complete_rows
from peeropt_core.data.checks.inspection import full_refusal
from peeropt_core.data.raw_columns import Locate, row_number
from peeropt_core.data.spec import DataSpec, Task
from peeropt_core.data.table import Table
from peeropt_core.errors import InputError
from peeropt_core.formatting import name_some

log = logging.getLogger(__name__)


def settle(table: Table, spec: DataSpec, locate: Locate = row_number) -> Table:
    """The rows to train on. Cells stay missing only where the job says to fill them."""
    if table.task is Task.UNSUPERVISED:
        table = replace(table, target=None)
    if cell_findings(table, spec, locate):
        raise full_refusal(table, spec, locate)
    if spec.missing != "drop":
        return table
    keep = np.flatnonzero(complete_rows(table))
    if len(keep) == table.rows:
        return table
    if not len(keep):
        raise _none_left(table)
    dropped = table.rows - len(keep)
    log.warning("%s: dropped %d of %d rows for a missing cell.", table.source, dropped, table.rows)
    return table.take(keep)


def _none_left(table: Table) -> InputError:
    gaps = np.isnan(table.cells).sum(axis=0) if table.dense else np.zeros(0)
    emptiest = [table.ref(at).key for at in np.argsort(-gaps, kind="stable") if gaps[at]]
    problem = (
        "has a missing cell, so dropping them leaves none. Leave the emptiest columns "
        f"{f'({name_some(emptiest)}) ' * bool(emptiest)}out with data.exclude, "
        'or set data.missing = "mean".'
    )
    return InputError(f"Every row of {table.source} {problem}", f"Every row {problem}")
