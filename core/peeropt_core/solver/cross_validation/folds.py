"""Dealing a site's own rows into folds."""

import numpy as np

from peeropt_core.arrays import Indices
from peeropt_core.data.categories import as_labels
from peeropt_core.data.spec import Task
from peeropt_core.data.table import Table
from peeropt_core.errors import InputError
from peeropt_core.job.spec import Job


def fold_of_rows(table: Table, job: Job) -> Indices:
    """A fold for each row, at random by the job's seed. Each class is spread evenly over them."""
    folds = job.problem.folds
    if table.rows < folds:
        remedy = "Lower problem.folds."
        raise InputError(
            f"{table.source} has {table.rows} rows, fewer than the {folds} folds. {remedy}",
            f"it has fewer rows than the {folds} folds. {remedy}",
        )
    order = np.random.default_rng([job.seed, 3]).permutation(table.rows)
    if table.target is not None and job.problem.task is Task.CLASSIFICATION:
        order = order[np.argsort(as_labels(table.target).values[order], kind="stable")]
    fold = np.empty(table.rows, np.int64)
    fold[order] = np.arange(table.rows) % folds
    return fold
