"""How an algorithm reaches the network: mix, send and receive, and total.

Nothing here does I/O. Awaiting a primitive suspends the agent's coroutine with a `Request`,
and a driver (the gRPC agent or the simulator) resumes it with the answer.
"""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from enum import IntEnum
from functools import reduce
from typing import Any, Generic, TypeAlias, TypeVar, overload

import numpy as np

from peeropt_core.arrays import Array, Vector
from peeropt_core.errors import InputError, RunError
from peeropt_core.graphs.active_links import ActiveLinks
from peeropt_core.graphs.mixing_row import MixingRow
from peeropt_core.graphs.place import Place

# Arrays of float64 or int64, with one or two dimensions. Those received are read-only.
Message: TypeAlias = tuple[Array, ...]
Combine: TypeAlias = Callable[[Sequence[Message]], Message]

R = TypeVar("R")


class Request(Generic[R]):
    """Something that only the driver can do. Awaiting it gives the driver's answer."""

    __slots__ = ()

    def __await__(self) -> Generator["Request[R]", R, R]:
        return (yield self)


@dataclass(slots=True)
class Mix(Request[Message]):
    message: Message


@dataclass(slots=True)
class Exchange(Request[list[Message]]):
    """Send `message` to each of `targets`, then take one message from each of `sources`."""

    message: Message
    targets: tuple[int, ...]
    sources: tuple[int, ...]


class Listen(Request[tuple[int, Message]]):
    """Take the next message from whichever neighbour sends one."""


class Purpose(IntEnum):
    ALGORITHM = 0
    SYNC = 1
    SETUP = 2


def _by_array(operation: Callable[[Array, Array], Array]) -> Combine:
    return lambda parts: tuple(reduce(operation, arrays) for arrays in zip(*parts, strict=True))


SUM = _by_array(np.add)
MAXIMUM = _by_array(np.maximum)
UNION = _by_array(np.union1d)  # of sorted integers without repeats
BITWISE_OR = _by_array(np.bitwise_or)
CONCATENATION = _by_array(lambda first, second: np.concatenate([first, second]))


class Network:
    """One agent's neighbours. Every agent must call `mix` and `total` in the same order.

    Where links point one way or change, `row` has those of the current iteration, and they bind the
    algorithm's steps. Set-up and sync points use every link both ways.
    """

    masked = False  # if true, it hides each agent's terms, and `total` of sums is all that it does

    def __init__(self, place: Place) -> None:
        self.place = place
        self.rank = place.rank
        self.agents = place.agents
        self.neighbours = place.neighbours
        self.messages = [0] * len(Purpose)
        self.bytes = [0] * len(Purpose)
        self.purpose = Purpose.ALGORITHM
        self.row = MixingRow(
            place.rank, place.neighbours, place.neighbours, place.weights, place.own_weight
        )
        self._active = ActiveLinks(place.pattern) if place.pattern else None

    def begin_iteration(self, t: int) -> None:
        if self._active:
            self.row = self._active.row(self.rank, t)

    @overload
    async def mix(self, x: Vector, /) -> Vector: ...
    @overload
    async def mix(self, x: Vector, y: Vector, /, *more: Vector) -> tuple[Vector, ...]: ...
    async def mix(self, *vectors: Vector) -> Any:
        """Σ_j W_ij x_j for each vector, in one message per link and direction."""
        if self._active:
            mixed = self.row.times(vectors, await self.exchange(*vectors))
        else:
            mixed = await Mix(vectors)
        return mixed[0] if len(vectors) == 1 else mixed

    async def push(self, y: Vector) -> Vector:
        """Like `mix`, but it keeps the agents' sum also on a directed graph: there each divides
        its vector equally among itself and those that it sends to."""
        if not (self.place.pattern and self.place.pattern.directed):
            return await self.mix(y)
        share = y / (1 + len(self.row.targets))
        return sum((heard for (heard,) in await self.exchange(share)), share)

    async def send(self, neighbour: int, *arrays: Array) -> None:
        await Exchange(arrays, (self._checked(neighbour, self.row.targets),), ())

    async def receive(self, neighbour: int) -> Message:
        (message,) = await Exchange((), (), (self._checked(neighbour, self.row.sources),))
        return message

    async def listen(self) -> tuple[int, Message]:
        """The next message and its sender. Reproducible only if one neighbour sends at a time."""
        self._require_all_links()
        return await Listen()

    async def exchange(self, *arrays: Array) -> list[Message]:
        """Send to `row.targets` and hear from `row.sources`: on a fixed graph, the neighbours."""
        return await Exchange(arrays, self.row.targets, self.row.sources)

    async def total(
        self, *arrays: Array, combine: Combine = SUM, then: Callable[..., Message] | None = None
    ) -> Message:
        """Combine all agents' arrays over the spanning tree, in 2(N − 1) messages.

        With `then`, the root alone applies it to the totals, and only its result comes down:
        fewer bytes, and one decision for all even where their hardware rounds differently.
        """
        self._require_all_links()
        parent, children = self.place.parent, self.place.children
        if children:
            arrays = combine([arrays, *await Exchange((), (), children)])
        if parent is not None:
            (arrays,) = await Exchange(arrays, (parent,), (parent,))
        elif then is not None:
            arrays = then(*arrays)
        if children:
            await Exchange(arrays, children, ())
        return arrays

    async def maximum(self, value: float) -> float:
        (largest,) = await self.total(np.array([value]), combine=MAXIMUM)
        return float(largest[0])

    async def mean(self, x: Vector) -> Vector:
        (total,) = await self.total(x)
        return total / self.agents

    @contextmanager
    def counting_as(self, purpose: Purpose) -> Iterator[None]:
        before, self.purpose = self.purpose, purpose
        try:
            yield
        finally:
            self.purpose = before

    def count(self, messages: int, size: int) -> None:
        """For drivers: `messages` were sent, of `size` bytes each."""
        self.messages[self.purpose] += messages
        self.bytes[self.purpose] += messages * size

    def _checked(self, neighbour: int, present: tuple[int, ...]) -> int:
        if neighbour not in self.neighbours:
            raise RunError(f"Agent {self.rank} has no link to agent {neighbour}.")
        if neighbour not in present:
            self._require_all_links()
        return neighbour

    def _require_all_links(self) -> None:
        if self._active and self.purpose is Purpose.ALGORITHM:
            raise InputError(
                "The algorithm picks its own links, as along a tree or a walk, so it cannot run on "
                "links that point one way or change. Use a method that mixes, such as push-pull."
            )
