"""Several coroutines whose sums ride in the same messages, so that they take the passes of one."""

import math
from collections.abc import Callable, Coroutine, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np

from peeropt_core.arrays import Array, Vector
from peeropt_core.network import SUM, Combine, Message, Network, Request

T = TypeVar("T")


@dataclass
class _Sum(Request[Message]):
    terms: Message
    then: Callable[..., Message] | None


class SharedNetwork(Network):
    """The network of a coroutine that runs under `together`."""

    def __init__(self, net: Network) -> None:
        super().__init__(net.place)
        self._net, self.masked = net, net.masked

    async def total(
        self, *arrays: Array, combine: Combine = SUM, then: Callable[..., Message] | None = None
    ) -> Message:
        if combine is not SUM:
            return await self._net.total(*arrays, combine=combine, then=then)
        return await _Sum(arrays, then)


async def together(net: Network, coroutines: Sequence[Coroutine[Any, Any, T]]) -> list[T]:
    """Run each up to its next sum, make one pass for all, and go on until all have returned."""
    results: dict[int, T] = {}
    answers: dict[int, Any] = dict.fromkeys(range(len(coroutines)))
    try:
        while True:
            sums: dict[int, _Sum] = {}
            for at, answer in answers.items():
                try:
                    while not isinstance(request := coroutines[at].send(answer), _Sum):
                        answer = await request
                    sums[at] = request
                except StopIteration as stop:
                    results[at] = stop.value
            if not sums:
                return [results[at] for at in range(len(coroutines))]
            layout, terms = _joined([one.terms for one in sums.values()])
            reply = await net.total(terms, then=partial(_reply, [*sums.values()], layout))
            answers = dict(zip(sums, _parted(*reply), strict=True))
    finally:
        for coroutine in coroutines:
            coroutine.close()


def _reply(sums: list[_Sum], layout: Array, totals: Vector) -> Message:
    parts = zip(sums, _parted(layout, totals), strict=True)
    return _joined([one.then(*own) if one.then else own for one, own in parts])


def _joined(messages: Sequence[Message]) -> tuple[Array, Vector]:
    """All arrays end to end, and a row for each: its message, kind, dimensions and shape."""
    layout = [
        (at, array.dtype.kind != "f", array.ndim, *array.shape, 1)[:5]
        for at, message in enumerate(messages)
        for array in message
    ]
    values = np.concatenate([array.ravel() for message in messages for array in message])
    return np.array(layout, np.int64), values.astype(np.float64, copy=False)


def _parted(layout: Array, values: Vector) -> list[Message]:
    """The inverse of `_joined`."""
    messages: list[Message] = [()] * (int(layout[-1, 0]) + 1)
    first = 0
    for at, integers, dimensions, *shape in layout.tolist():
        array = values[first : (first := first + math.prod(shape))].reshape(shape[:dimensions])
        messages[at] += (array.astype(np.int64) if integers else array,)
    return messages
