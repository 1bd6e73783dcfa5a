"""From a sheet to the table that a job trains on."""

from peeropt_core.data.column_types import sheet_table
from peeropt_core.data.inspection import check_weights, full_refusal
from peeropt_core.data.kinds import kind_of
from peeropt_core.data.sheet import Sheet
from peeropt_core.data.spec import DataSpec, Task
from peeropt_core.data.table import Table


def training_table(sheet: Sheet, spec: DataSpec, task: Task, target: int | None) -> Table:
    """The columns that the job uses, with all their rows."""
    table, findings = sheet_table(sheet, kind_of(task).roles(sheet, spec, target), task)
    if findings:
        raise full_refusal(table, spec, sheet.locate, findings)
    check_weights(table)
    return table
