"""One epoch's key agreement: who an agent's partners are, and the key that it shares with each."""

import hashlib
from collections.abc import Sequence

import msgspec
import numpy as np
from cryptography.hazmat.backends import default_backend
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from peeropt_core.errors import RunError
from peeropt_core.masking.party import Party

default_backend()  # the first key would load it, which takes 10 ms in each agent forked later

ALL_PAIRS = 32  # up to so many agents, each is a partner of every other
_LABEL = b"peeropt masked sums 1"
# ECDSA signatures vary in length by a few bytes, and byte counts must not depend on chance.
_SIGNATURE_ROOM = 128


class Announcement(msgspec.Struct, frozen=True, array_like=True):
    """An agent's public key for one epoch, which all the others receive."""

    rank: int
    name: str
    key: bytes
    certificate: bytes = b""
    signature: bytes = b""

    def line(self) -> bytes:
        """A line of JSON, padded to a multiple of 8 bytes."""
        longest = self.signature + bytes(-len(self.signature) % _SIGNATURE_ROOM)
        size = len(msgspec.json.encode(msgspec.structs.replace(self, signature=longest)))
        return msgspec.json.encode(self).ljust(size | 7) + b"\n"


class KeyAgreement:
    """Make one for each epoch: it draws a key that is never stored."""

    def __init__(self, party: Party, rank: int, agents: int) -> None:
        self._party, self._rank, self._agents = party, rank, agents
        self._private = X25519PrivateKey.generate()
        self.own = Announcement(rank, party.name, self._private.public_key().public_bytes_raw())
        if signer := party.signer:
            signature = signer.sign(self._statement(self.own))
            self.own = Announcement(rank, party.name, self.own.key, signer.certificate, signature)

    def shared_keys(self, lines: bytes) -> dict[int, bytes]:
        """32 bytes for each partner, by rank, from all agents' announcements."""
        everyone = self._read(lines)
        salt = hashlib.sha256(self._party.occasion + lines).digest()
        return {
            rank: HKDF(SHA256(), 32, salt, _LABEL).derive(self._exchange(everyone[rank]))
            for rank in partners(self._rank, [other.key for other in everyone])
        }

    def _read(self, lines: bytes) -> list[Announcement]:
        try:
            everyone = msgspec.json.Decoder(Announcement).decode_lines(lines)
        except (msgspec.DecodeError, UnicodeDecodeError):
            raise RunError("The list of keys for the masks is malformed.") from None
        everyone.sort(key=lambda other: other.rank)
        if (
            [other.rank for other in everyone] != list(range(self._agents))
            or len({other.name for other in everyone}) < self._agents
            or everyone[self._rank] != self.own
        ):
            raise RunError(
                f"The list of keys for the masks does not have one key from each of the "
                f"{self._agents} agents."
            )
        return everyone

    def _exchange(self, other: Announcement) -> bytes:
        signer, statement = self._party.signer, self._statement(other)
        flaw = signer and signer.flaw(other.name, other.certificate, statement, other.signature)
        if not flaw:
            try:
                return self._private.exchange(X25519PublicKey.from_public_bytes(other.key))
            except ValueError:
                flaw = "it is no X25519 key"
        raise RunError(
            f"The key for the masks of {other.name[:100]!r} (rank {other.rank}) is refused: "
            f"{flaw.rstrip('.')}."
        )

    def _statement(self, of: Announcement) -> bytes:
        facts = [self._party.occasion, self._agents, of.rank, of.name, of.key]
        return _LABEL + msgspec.json.encode(facts)


def partners(rank: int, keys: Sequence[bytes]) -> list[int]:
    """The ranks that share masks with `rank`, given every agent's public key.

    In a large network each agent draws ⌈log₂ N⌉ others by its own fresh key, so nobody else has a
    say in them, and it is also a partner of those that drew it.
    """
    agents = len(keys)
    others = [other for other in range(agents) if other != rank]
    if agents <= ALL_PAIRS:
        return others
    drawn = [_draw(other, key, agents) for other, key in enumerate(keys)]
    return [other for other in others if other in drawn[rank] or rank in drawn[other]]


def _draw(rank: int, key: bytes, agents: int) -> list[int]:
    count = (agents - 1).bit_length()
    # Some draws repeat, so there are more than enough.
    draws = np.frombuffer(hashlib.shake_256(_LABEL + key).digest(32 * count), "<u4")
    others = (rank + 1 + draws % (agents - 1)) % agents
    return list(dict.fromkeys(others.tolist()))[:count]
