"""A network on which an agent's terms leave it only masked, and which does nothing but sum."""

from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, CipherContext, algorithms, modes

from peeropt_core.arrays import Array, Vector
from peeropt_core.errors import Diverged, RunError
from peeropt_core.graphs.place import Place
from peeropt_core.masking.keys import KeyAgreement
from peeropt_core.masking.packet import Packet
from peeropt_core.masking.party import MIN_AGENTS, Party
from peeropt_core.network import CONCATENATION, SUM, Combine, Exchange, Message, Network

# Arrays up to this size begin at 256 bits a value, since a second pass would cost them more than
# the bytes do. Larger ones begin at 128 bits.
_SMALL = 2048
_DONE = np.zeros(0, np.int64)


class MaskedNetwork(Network):
    """It lasts for one epoch. The first `total` takes one more pass, to agree on keys."""

    masked = True

    def __init__(self, place: Place, party: Party) -> None:
        super().__init__(place)
        self._party = party
        # One key stream for each partner, by rank. They only move forward, so no mask recurs.
        self._streams: dict[int, CipherContext] = {}
        self._levels: dict[int, int] = {}  # by size: the width that such an array has needed

    async def total(
        self, *arrays: Array, combine: Combine = SUM, then: Callable[..., Message] | None = None
    ) -> Message:
        """Each total is the exact sum of the agents' terms, to within its last bit."""
        if combine is not SUM:
            _refuse("a total that is not a sum, such as a maximum")
        self._require_all_links()
        if not self._streams:
            await self._agree_on_keys()
        terms = [_as_doubles(array) for array in arrays]
        totals: dict[int, Array] = {}  # on the root
        pending = list(range(len(terms)))
        while True:
            levels = [self._level(terms[at]) for at in pending]
            packet = await self._gather([terms[at] for at in pending], levels)
            if (parent := self.place.parent) is not None:
                (reply,) = await Exchange((packet.sealed(),), (parent,), (parent,))
            else:
                sums, needed = packet.opened()
                for at, total, level, least in zip(pending, sums, levels, needed, strict=True):
                    if least <= level:
                        totals[at] = _like(arrays[at], total)
                if len(totals) < len(terms):
                    reply = (np.array(needed),)
                else:
                    results = tuple(totals[at] for at in range(len(terms)))
                    reply = (_DONE, *(then(*results) if then else results))
            if self.place.children:
                await Exchange(reply, self.place.children, ())
            if not reply[0].size:
                return reply[1:]
            pending = self._widen(terms, pending, levels, reply[0].tolist())

    def _level(self, term: Vector) -> int:
        return self._levels.get(len(term), int(len(term) <= _SMALL))

    def _widen(
        self, terms: list[Vector], sent: list[int], levels: list[int], needed: list[int]
    ) -> list[int]:
        """Which of the terms that were `sent` must go again. Later ones of their size go wide."""
        again = []
        for at, level, least in zip(sent, levels, needed, strict=True):
            if least > level:
                self._levels[len(terms[at])] = max(least, self._level(terms[at]))
                again.append(at)
        return again

    async def _gather(self, terms: list[Vector], levels: list[int]) -> Packet:
        """The masked sum over this agent's subtree."""
        packet = Packet(terms, levels, self.agents)
        zeros = bytes(packet.size)
        for partner, stream in self._streams.items():
            packet.add(stream.update(zeros), 1 if self.rank < partner else -1)
        if self.place.children:
            for message in await Exchange((), (), self.place.children):
                packet.add(b"".join(array.tobytes() for array in message))
        return packet

    async def _agree_on_keys(self) -> None:
        if self.agents < MIN_AGENTS:
            raise RunError(f"Masks hide nothing among {self.agents} agents.")
        agreement = KeyAgreement(self._party, self.rank, self.agents)
        own = np.frombuffer(agreement.own.line(), "<i8")
        (lines,) = await super().total(own, combine=CONCATENATION)
        self._streams = {
            partner: Cipher(algorithms.AES(key), modes.CTR(bytes(16))).encryptor()
            for partner, key in agreement.shared_keys(lines.tobytes()).items()
        }

    async def mix(self, *vectors: Vector) -> Any:
        _refuse("gossip")

    async def send(self, neighbour: int, *arrays: Array) -> None:
        _refuse("a message to a neighbour")

    async def exchange(self, *arrays: Array) -> list[Message]:
        _refuse("a message to the neighbours")


def _refuse(what: str) -> NoReturn:
    raise RunError(f"The job is masked, but it needs {what}, which cannot be masked.")


def _as_doubles(array: Array) -> Vector:
    values = np.asarray(array, np.float64).reshape(-1)
    if not np.isfinite(values).all():
        raise Diverged
    return _exact(values) if array.dtype.kind != "f" else values


def _like(term: Array, total: Vector) -> Array:
    """A total in the shape and of the kind of its terms."""
    if not np.isfinite(total).all():
        raise Diverged
    shaped = total.reshape(term.shape)
    return shaped if term.dtype.kind == "f" else _exact(shaped).astype(np.int64)


def _exact(integers: Vector) -> Vector:
    if np.abs(integers).max(initial=0.0) >= 2.0**53:
        raise RunError("A masked sum of integers overflows: they must stay below 2^53.")
    return integers
