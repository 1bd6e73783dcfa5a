"""The rules on a site's rows, categories and labels: what its outline would give away."""

from collections.abc import Iterator

import numpy as np

from peeropt_agent.policy.rare_rows import effective_rows, has_rare_cell
from peeropt_agent.policy.refusal import Breach
from peeropt_agent.policy.spec import Policy
from peeropt_core.data.categories import Column, as_labels, quote
from peeropt_core.data.kinds.described_columns import TEXT
from peeropt_core.data.spec import Task
from peeropt_core.data.table import Table
from peeropt_core.job.spec import Job
from peeropt_core.solver.cross_validation.folds import fold_of_rows


def table_breaches(policy: Policy, table: Table, job: Job) -> Iterator[Breach]:
    """`table` has the rows that the job leaves."""
    if shortage := _shortage(table, job, policy.min_rows):
        yield Breach("min_rows", shortage)
        return  # so few rows break the other rules too, and which ones would tell something
    columns = {table.title(at): table.column(at) for at, w in table.words.items() if w != (TEXT,)}
    if table.target and job.problem.task is Task.CLASSIFICATION:
        # As the file has them. If data.positive had a say, a refusal would tell who is in the file.
        columns[role_title(table, "target")] = as_labels(table.target)
    for title, column in columns.items():
        if len(column.words or ()) > policy.max_categories:
            yield Breach("max_categories", f"{title} has too many values to serve as categories")
        elif _has_rare_word(column, policy.min_count):
            yield Breach("min_count", f"{title} has a value in too few rows")


def role_title(table: Table, role: str) -> str:
    """For the target or an auxiliary column."""
    name = table.target_name if role == "target" else table.auxiliary_names.get(role)
    return f"column {quote(name)}" if name else f"the {role} column"


def _shortage(table: Table, job: Job, least: int) -> str | None:
    weights = table.auxiliary.get("weights", np.ones(table.rows))
    if table.rows < least:
        return "it leaves the site too few rows"
    if effective_rows(weights) < least:
        return f"{role_title(table, 'weights')} rests on too few rows"
    if job.problem.tuned:  # a fold's own sums are the whole's less its training rows'
        folds = range(job.problem.folds)
        fold = fold_of_rows(table, job) if table.rows >= least * len(folds) else None
        if fold is None or any(effective_rows(weights[fold == k]) < least for k in folds):
            return "a fold of the cross-validation has too few rows"
    return None


def _has_rare_word(column: Column, least: int) -> bool:
    """A word that no row has would be sent all the same, as where a shard was cut by hand."""
    unused = len(np.unique(column.values[~np.isnan(column.values)])) < len(column.words or ())
    return unused or has_rare_cell([column.values], least)
