"""Every check of a table's contents in one pass, so that a file is refused once."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from peeropt_core.data.checks.cells import cell_findings, complete_rows
from peeropt_core.data.checks.columns import category_findings, row_counters
from peeropt_core.data.checks.findings import Finding, excluding, refusal
from peeropt_core.data.file_errors import file_error
from peeropt_core.data.raw_columns import Locate, row_number
from peeropt_core.data.spec import DataSpec
from peeropt_core.data.table import Table
from peeropt_core.errors import InputError

log = logging.getLogger(__name__)

_COUNTER = "only counts the rows, like an id"


def full_refusal(
    table: Table,
    spec: DataSpec,
    locate: Locate = row_number,
    found: Sequence[Finding] = (),
    *,
    whole: bool = False,
) -> InputError:
    """For a table that is refused: `found`, and all else that would stop the next attempt."""
    unfit = _unfit_columns(table, spec, whole=whole)
    for at in _row_counters(table, spec):
        unfit[at] = Finding(
            table.title(at), f"it {_COUNTER}", "Leave it out with data.exclude.", _COUNTER,
            remedy=excluding(table.ref(at)), decisive=False,
        )  # fmt: skip
    gone = {at for at, each in unfit.items() if each.remedy == excluding(table.ref(at))}
    rest = table.select([at for at in range(table.width) if at not in gone]) if gone else table
    findings = [*found, *(unfit[at] for at in sorted(unfit)), *cell_findings(rest, spec, locate)]
    return refusal(table.source, for_job(findings, spec))


def check_categories(table: Table, spec: DataSpec, *, whole: bool = False) -> None:
    """`whole` says that the table holds the rows of all sites."""
    if any(each.decisive for each in _unfit_columns(table, spec, whole=whole).values()):
        raise full_refusal(table, spec, whole=whole)


def check_new_rows(table: Table, spec: DataSpec, locate: Locate = row_number) -> None:
    """Refuse cells that no prediction can be made from."""
    if findings := cell_findings(table, spec, locate, training=False):
        raise refusal(table.source, findings, flags=False)


def check_weights(table: Table) -> None:
    """For the rows as the user gave them: one agent's part of them may well weigh nothing."""
    weights = table.auxiliary.get("weights")
    if weights is not None and len(weights) and (weights == 0).all():
        problem = "has a weight of 0 in every row. Check data.weights."
        raise file_error(table.source, problem)


def warn_of_row_counters(table: Table, spec: DataSpec) -> None:
    for at in _row_counters(table, spec):
        log.warning(
            "%s: %s %s. Leave it out with data.exclude, unless it is meant as a feature.",
            table.source, table.title(at), _COUNTER,
        )  # fmt: skip


def for_job(findings: Sequence[Finding], spec: DataSpec) -> list[Finding]:
    """A column that a formula names cannot be excluded."""
    return [
        replace(each, advice="Correct it, or remove it from data.formula.", remedy=None)
        if spec.formula and each.remedy and each.remedy.name == "exclude"
        else each
        for each in findings
    ]


def _row_counters(table: Table, spec: DataSpec) -> list[int]:
    """A column that a formula names, or that is the only one, is meant as a feature."""
    meant = spec.formula or table.width == 1 or table.task.has_ids
    return [] if meant else list(row_counters(table))


def _unfit_columns(table: Table, spec: DataSpec, *, whole: bool) -> dict[int, Finding]:
    if table.task.has_ids or not table.words:
        return {}
    if spec.missing == "drop" and 0 < (complete := complete_rows(table)).sum() < table.rows:
        table = table.take(np.flatnonzero(complete))
    return category_findings(table, spec, whole=whole)
