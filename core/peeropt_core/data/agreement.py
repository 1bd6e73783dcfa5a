"""How sites come to one schema: each summarizes its table, and the summaries are compared."""

from peeropt_core.data.kinds import kind_of
from peeropt_core.data.missing import settle
from peeropt_core.data.schema import Schema
from peeropt_core.data.spec import DataSpec, Task
from peeropt_core.data.summary import Sites, Summary
from peeropt_core.data.table import Table
from peeropt_core.errors import InputError


def summarize(table: Table, spec: DataSpec, task: Task) -> Summary:
    """Also refuses a table that is unfit for the job, before anything of it is sent."""
    return kind_of(task).summarize(settle(table, spec) if table.rows else table, spec, task)


def agree(sites: Sites, spec: DataSpec, task: Task) -> Schema:
    """The first site gives the columns their order and spelling."""
    for site, summary in sites.items():
        if not summary.rows:
            raise InputError(f"{site} has no rows. Give it data, or leave it out of the run.")
    met = {key for summary in sites.values() for key in summary.excluded}
    for key in spec.exclude:
        if key not in met:
            raise InputError(f"data.exclude has {key!r}, but no site has that column. Correct it.")
    return kind_of(task).agree(sites, spec, task)
