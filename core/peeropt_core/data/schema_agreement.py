"""How sites come to one schema: each summarizes its table, and the summaries are compared."""

import numpy as np
from msgspec.structs import replace

from peeropt_core.data.kinds import kind_of
from peeropt_core.data.missing import settle
from peeropt_core.data.schema import Schema
from peeropt_core.data.spec import DataSpec, Task
from peeropt_core.data.summary import Sites, Summary
from peeropt_core.data.table import Table
from peeropt_core.errors import InputError
from peeropt_core.formatting import name_some

# A hash of fewer rows could be inverted by trial, and so few may be equal by chance.
_FEWEST_HASHED = 10
_MOST_HASHED = 256


def summarize(table: Table, spec: DataSpec, task: Task, *, fingerprint: bool = False) -> Summary:
    """Also refuses a table that is unfit for the job, before anything of it is sent.

    With a `fingerprint`, two sites that were given the same rows are noticed.
    """
    table = settle(table, spec) if table.rows else table
    summary = kind_of(task).summarize(table, spec, task)
    if not fingerprint or table.rows < _FEWEST_HASHED:
        return summary
    sample = np.linspace(0, table.rows - 1, min(table.rows, _MOST_HASHED), dtype=np.int64)
    return replace(summary, fingerprint=table.take(sample).digest()[:12])


def agree(sites: Sites, spec: DataSpec, task: Task) -> Schema:
    """The first site gives the columns their order and spelling."""
    for site, summary in sites.items():
        if not summary.rows:
            raise InputError(f"{site} has no rows. Give it data, or leave it out of the run.")
    met = {key for summary in sites.values() for key in summary.excluded}
    for key in spec.exclude:
        if key not in met:
            raise InputError(f"data.exclude has {key!r}, but no site has that column. Correct it.")
    schema = kind_of(task).agree(sites, spec, task)
    rows = schema.rows or sum(summary.rows for summary in sites.values())
    return replace(schema, rows=rows, warnings=(*schema.warnings, *_copies(sites)))


def _copies(sites: Sites) -> list[str]:
    holders: dict[tuple[int, str], list[str]] = {}
    for site, summary in sites.items():
        if summary.fingerprint:
            holders.setdefault((summary.rows, summary.fingerprint), []).append(site)
    return [
        f"The sites {name_some(names)} seem to hold identical shards, so the same {rows:,} rows "
        f"count {len(names)} times. Check that each was given its own file."
        for (rows, _), names in holders.items()
        if len(names) > 1
    ]
