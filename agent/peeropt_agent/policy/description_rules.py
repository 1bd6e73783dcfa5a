"""The rules for `describe`, which takes every column without naming any."""

import logging
from collections.abc import Iterator

import numpy as np

from peeropt_agent.policy.rare_rows import isolating_columns, rare_columns
from peeropt_agent.policy.refusal import Breach
from peeropt_agent.policy.spec import Policy
from peeropt_core.arrays import Vector
from peeropt_core.data.categories import name_key
from peeropt_core.data.kinds.described_columns import TEXT
from peeropt_core.data.schema import Schema
from peeropt_core.data.table import Table

log = logging.getLogger("peeropt.agent")


def describable(policy: Policy, table: Table) -> Table:
    """The table without the columns of numbers whose mean and deviation rest on few rows.

    They are withheld, since a refusal would leave the analyst to guess what else the site has.
    """
    kept = []
    for at in range(table.width):
        if at in table.words or not _rests_on_few(policy, table.column(at).values):
            kept.append(at)
        else:
            log.info("The description leaves out %s, which rests on few rows.", table.title(at))
    return table.select(kept)


def tally_breaches(table: Table, schema: Schema) -> Iterator[Breach]:
    """Values are counted only in columns that have passed the rules on categories."""
    names = schema.names or ()
    tallied = {name_key(names[at]) for at, words in schema.words if words != (TEXT,)}
    for at, name in enumerate(table.names or ()):
        if name_key(name) in tallied and at not in table.words and table.column(at).filled:
            yield Breach("max_categories", f"the numbers of {table.title(at)} would be counted")


def _rests_on_few(policy: Policy, values: Vector) -> bool:
    known = values[~np.isnan(values), None]
    if len(known) < policy.min_rows:
        return len(known) > 0
    return policy.min_count > 1 and bool(
        rare_columns(known, policy.min_count).size
        or isolating_columns(known, np.ones(len(known))).size
    )
