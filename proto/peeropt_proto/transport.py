"""What agents and the coordinator need of a network: streams of messages that can break.

gRPC provides it in production, and the fault simulation provides it in memory.
"""

import asyncio
from collections.abc import Awaitable, Callable, Mapping
from contextlib import AbstractAsyncContextManager
from enum import Enum
from typing import Protocol, TypeVar

from google.protobuf.message import DecodeError, Message

from peeropt_core.errors import InputError
from peeropt_proto.array_codec import Refused
from peeropt_proto.tls.identity import Holder

VERSION = 2
GREETING_SECONDS = 20.0  # for the first message on a stream
MAX_WORDS_BYTES = 48 << 20
MAX_TUNNEL_BYTES = 320 << 10  # in one message through the relay: a frame, and room for its TLS

M = TypeVar("M", bound=Message)
T = TypeVar("T")


class Route(Enum):
    LINK = "/peeropt.v1.Peer/Link"
    ATTEND = "/peeropt.v1.Coordinator/Attend"
    STATUS = "/peeropt.v1.Coordinator/Status"
    STANDBY = "/peeropt.v1.Coordinator/Standby"
    SUBMIT = "/peeropt.v1.Coordinator/Submit"
    RELAY = "/peeropt.v1.Relay/Tunnel"


class Broken(Exception):
    """The stream could not be opened, or has ended. What was written may not have arrived."""


class Rejected(Broken):
    """One end does not trust the other, so trying again will not help."""


class Stream(Protocol):
    """One read and one write may be pending at a time. Cancelling either ends the stream."""

    @property
    def host(self) -> str:
        """The other end's host, as seen from here."""

    @property
    def holder(self) -> Holder | None:
        """Whose certificate the other end has shown. None without TLS."""

    def is_from(self, name: str) -> bool:
        """Whether the other end may speak as the agent `name`."""
        return self.holder in (None, Holder.listening(name))

    async def read(self) -> bytes: ...

    async def write(self, data: bytes) -> None: ...


Handler = Callable[[Stream], Awaitable[None]]


class Transport(Protocol):
    def serve(
        self, address: str, handlers: Mapping[Route, Handler]
    ) -> AbstractAsyncContextManager[str]:
        """Listen, and give the address with its port. A stream ends when its handler does."""

    def dial(
        self, address: str, route: Route, name: str | None
    ) -> AbstractAsyncContextManager[Stream]:
        """Open a stream to the agent called `name`, or with None to the coordinator."""

    async def secure(self, carrier: Stream, name: str, *, client: bool) -> Stream:
        """A stream to the agent `name` inside `carrier`, trusted as far as a dialled one.

        The other end calls this too, with the opposite `client`.
        """


def parse(kind: type[M], data: bytes) -> M:
    try:
        return kind.FromString(data)
    except DecodeError:
        raise Refused("a message is malformed") from None


async def read_first(stream: Stream, kind: type[M]) -> M:
    return parse(kind, await in_greeting_time(stream.read()))


async def in_greeting_time(answer: Awaitable[T]) -> T:
    try:
        async with asyncio.timeout(GREETING_SECONDS):
            return await answer
    except TimeoutError:
        raise Broken(f"no answer in {GREETING_SECONDS:g} s") from None


def check_words(encoded: bytes, whose: str) -> None:
    """A summary or a schema travels in one message, and gRPC would drop a larger one in silence."""
    if len(encoded) > MAX_WORDS_BYTES:
        raise InputError(
            f"The names, categories and ids of {whose} take {len(encoded) >> 20} MiB, and the "
            f"limit is {MAX_WORDS_BYTES >> 20} MiB. Use shorter ones, such as numbers."
        )


def version_mismatch(theirs: int, who: str) -> str | None:
    if theirs == VERSION:
        return None
    return (
        f"{who} speaks protocol version {theirs}, and the other end version {VERSION}. "
        "Install the same release of peeropt on both."
    )
