"""The data of basis pursuit: every site has the whole target, and a block of the columns."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace

import msgspec
import numpy as np

from peeropt_core.data.categories import name_key, quote
from peeropt_core.data.design_matrix import Examples, libsvm_columns, solver_matrix, targets
from peeropt_core.data.kinds.base import DataKind
from peeropt_core.data.kinds.site_matching import check_same_form, index_base
from peeropt_core.data.kinds.split_methods import check_enough
from peeropt_core.data.missing import settle
from peeropt_core.data.schema import Schema
from peeropt_core.data.spec import DataSpec, Task
from peeropt_core.data.summary import Sites, Summary, summary_of
from peeropt_core.data.table import Table
from peeropt_core.errors import InputError


def encode_block(table: Table, schema: Schema, spec: DataSpec) -> Examples:
    """X has this site's columns alone."""
    table = settle(table, spec)
    cells = table.cells
    if table.libsvm:
        base = schema.index_base or 0
        cells = libsvm_columns(table, base, int(cells.indices.max(initial=0)) + 1 - base)
    return Examples(solver_matrix(cells, spec), targets(table, schema, spec))


class ColumnBlocksKind(DataKind):
    def divide(self, table: Table, spec: DataSpec, agents: int, seed: int) -> Sequence[Table]:
        whole = {table.source: self.summarize(table, spec, table.task)}
        schema = self.agree(whole, spec, table.task)
        if table.libsvm:
            cells = libsvm_columns(table, schema.index_base or 0, schema.features)
            table = replace(table, cells=cells, libsvm=False)
        check_enough(table, table.width, "columns", agents)
        return [table.select(part.tolist()) for part in np.array_split(range(table.width), agents)]

    def summarize(self, table: Table, spec: DataSpec, task: Task) -> Summary:
        for index in table.words:
            raise InputError(
                f"{table.source}, {table.title(index)}: it is text, and basis pursuit needs "
                "numbers. Leave it out with data.exclude."
            )
        summary = summary_of(table, spec, task)
        if table.target is None:
            return summary
        digest = hashlib.sha256((table.target.values + 0.0).tobytes()).hexdigest()
        return msgspec.structs.replace(summary, target_digest=digest)

    def agree(self, sites: Sites, spec: DataSpec, task: Task) -> Schema:
        check_same_form(sites)
        base = index_base(sites, spec)
        leader, first = next(iter(sites.items()))
        holders: dict[str, str] = {}
        for site, summary in sites.items():
            if summary.target_digest != first.target_digest:
                raise InputError(
                    f"{site} and {leader} hold different targets. In basis pursuit every site "
                    "needs the whole target, in the same order."
                )
            for name in summary.names or ():
                if (other := holders.setdefault(name_key(name), site)) != site:
                    raise InputError(
                        f"{other} and {site} both have the column {quote(name)}. Rename one."
                    )
        blocks = tuple((site, summary.width - (base or 0)) for site, summary in sites.items())
        for site, width in blocks:
            if not width:
                raise InputError(f"{site} has no columns. Give it some, or leave it out.")
        names = tuple(name for summary in sites.values() for name in summary.names or ())
        width = sum(width for _, width in blocks)
        return Schema(
            task,
            width,
            names or None,
            first.target,
            index_base=base,
            blocks=blocks,
            rows=first.rows,
        )
