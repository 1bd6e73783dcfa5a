"""Where a sum of the agents' vectors is largest in size, found exactly for a quarter of the bytes.

The vectors are summed up the tree in 16 bits, with a bound on all that was rounded away. Most
often one entry stands out by more than that. Otherwise those in doubt are summed again in full.
"""

from collections.abc import Sequence

import numpy as np

from peeropt_core.arrays import Array, Indices, Vector
from peeropt_core.network import Message, Network

# Up to this many entries, the bytes saved are not worth the risk of a second total.
_SHORT = 64
_LEVELS = 32_767


async def argmax_of_sum(net: Network, values: Vector) -> tuple[int, float]:
    """The position of the sum's entry of largest size, and its sign; the same on all agents."""

    def in_doubt(words: Array, units: Vector) -> Message:
        sums = _expand(words, units)[: values.size]
        places = np.flatnonzero(np.abs(sums) >= np.abs(sums).max() - 2.0 * units[1])
        return places, sums[places[:1]]

    def largest(sums: Vector) -> Message:
        k = np.abs(sums).argmax(axis=0, keepdims=True)
        return places[k], sums[k]

    places: Indices = np.arange(values.size)
    if values.size > _SHORT:
        places, value = await net.total(*_round(values, 0.0), combine=_add, then=in_doubt)
    if values.size <= _SHORT or places.size > 1:
        places, value = await net.total(values[places], then=largest)
    return int(places[0]), float(np.sign(value[0]))


def _round(values: Vector, error: float) -> Message:
    """Four entries to a word; then their unit, and the bound on the error of each."""
    unit = float(np.abs(values).max()) / _LEVELS
    levels = np.zeros(-(-values.size // 4) * 4, "<i2")
    levels[: values.size] = np.rint(values / (unit or 1.0))
    # A little over half a unit leaves room for the rounding of doubles.
    return levels.view("<i8"), np.array([unit, error + 0.501 * unit])


def _expand(words: Array, units: Vector) -> Vector:
    values: Vector = words.view("<i2").astype(np.float64) * units[0]
    return values


def _add(parts: Sequence[Message]) -> Message:
    sums = np.sum([_expand(*part) for part in parts], axis=0)
    return _round(sums, sum(units[1] for _, units in parts))
