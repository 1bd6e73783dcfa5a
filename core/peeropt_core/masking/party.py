"""An agent as a party to masked sums. Importing this loads no cryptography."""

from dataclasses import dataclass
from typing import Protocol

MIN_AGENTS = 3  # of two, each could subtract its own term from the total


class Signer(Protocol):
    """An agent's means of proving who it is, and of checking who the others are."""

    @property
    def certificate(self) -> bytes: ...

    def sign(self, statement: bytes) -> bytes: ...

    def flaw(self, name: str, certificate: bytes, statement: bytes, signature: bytes) -> str | None:
        """Why `signature` does not show that the agent called `name` made `statement`."""


@dataclass(frozen=True)
class Party:
    """Who an agent is in a key agreement. Without a `signer`, keys are taken on trust."""

    name: str
    # What all agents must see alike, such as the run, the epoch and the job. It is signed too.
    occasion: bytes = b""
    signer: Signer | None = None
