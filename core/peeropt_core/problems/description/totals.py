"""One agent's part in describing the pooled columns. It uses plain sums, so masks cover it."""

import math

import numpy as np

from peeropt_core.arrays import Vector
from peeropt_core.data.categories import Column, name_key
from peeropt_core.data.kinds.described_columns import TEXT
from peeropt_core.errors import InputError
from peeropt_core.network import Network
from peeropt_core.problems.base import Site
from peeropt_core.problems.description.report import ColumnSummary, Description


async def describe(site: Site, net: Network) -> Description:
    """Deviations are summed about the pooled mean, which keeps their digits far from zero."""
    schema, table = site.schema, site.table
    names, words = schema.names or (), dict(schema.words)
    own = {name_key(name): at for at, name in enumerate(table.names or ())}
    absent = Column(np.empty(0))
    columns = [table.column(own[key]) if key in own else absent for key in map(name_key, names)]
    numbers = [absent.values if at in words else _present(c.values) for at, c in enumerate(columns)]
    levels = {at: vocabulary for at, vocabulary in words.items() if vocabulary != (TEXT,)}
    tallies = [_tally(columns[at], vocabulary) for at, vocabulary in levels.items()]

    counts, sums, tallied = await net.total(
        np.array([table.rows, *(column.filled for column in columns)], dtype=np.float64),
        _finite([values.sum() for values in numbers]),
        np.concatenate([[0.0], *tallies]),
    )
    rows, counts = int(counts[0]), counts[1:]
    means = sums / np.maximum(counts, 1)
    (squares,) = await net.total(
        _finite([((values - mean) ** 2).sum() for values, mean in zip(numbers, means, strict=True)])
    )

    summaries, rest = {}, iter(tallied[1:].tolist())
    for at, name in enumerate(names):
        count, numeric = int(counts[at]), at not in words
        summaries[name] = ColumnSummary(
            kind="number" if numeric else "text",
            count=count,
            missing=1 - count / rows,
            mean=float(means[at]) if numeric and count else None,
            deviation=math.sqrt(squares[at] / (count - 1)) if numeric and count > 1 else None,
            categories={word: int(next(rest)) for word in levels.get(at, ())},
        )
    return Description(rows, summaries)


def _present(values: Vector) -> Vector:
    return values[~np.isnan(values)]


def _tally(column: Column, vocabulary: tuple[str, ...]) -> Vector:
    places = _present(column.positions(vocabulary)).astype(np.int64)
    return np.bincount(places[places >= 0], minlength=len(vocabulary)).astype(np.float64)


def _finite(terms: list[float]) -> Vector:
    if not np.isfinite(terms).all():
        problem = "A column's values are too large to be summed. Leave it out with data.exclude."
        raise InputError(problem, problem)
    return np.array(terms)
