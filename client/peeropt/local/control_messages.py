"""What the launcher and its children send each other: messages of one line of JSON."""

import asyncio
import contextlib
import socket
from typing import Any, Generic, Self, TypeAlias, TypeVar

import msgspec

from peeropt_core.graphs.blueprint import Blueprint
from peeropt_core.run_records import Progress


class _Message(msgspec.Struct, frozen=True, tag=True):
    pass


class _Role(_Message, frozen=True):
    state: str
    secret: str
    plugins: tuple[str, ...]
    import_path: tuple[str, ...]  # the launcher's, where it found them


class RunCoordinator(_Role, frozen=True):
    job: dict[str, Any]
    blueprint: Blueprint
    listen: str
    page: str | None


class Handover(msgspec.Struct, frozen=True):
    folder: str
    source: str  # what the user calls these rows
    fixed: bool  # the checkpoints end with the folder, so they never meet other rows


class RunAgent(_Role, frozen=True):
    name: str
    data: str | Handover  # a file of the agent's own, or rows from the launcher
    coordinator: str
    marks: tuple[int, ...] = ()
    detours: dict[int, str] = {}


class Release(_Message, frozen=True):
    """To an agent: hold no longer at this iteration or any before it."""

    iteration: int


class Abandon(_Message, frozen=True):
    """To the coordinator: this agent is dead and nobody will restart it."""

    rank: int


class Note(_Message, frozen=True):
    """To the coordinator: an event for its timeline."""

    kind: str
    text: str


class StopRun(_Message, frozen=True):
    """To the coordinator: have the agents save and stop."""


class Watch(_Message, frozen=True):
    """To an agent: send `Idle` on finishing, or after standing still for so many seconds."""

    seconds: float


class Started(_Message, frozen=True):
    pid: int


class Listening(_Message, frozen=True):
    address: str


class Serving(_Message, frozen=True):
    url: str  # of the live page


class Idle(_Message, frozen=True):
    finished: bool


class Reached(_Message, frozen=True):
    iteration: int


class Reported(_Message, frozen=True):
    progress: Progress


class Logged(_Message, frozen=True):
    level: int
    text: str


class Exiting(_Message, frozen=True):
    error: str | None = None
    bad_input: bool = False
    dismissed: bool = False  # an agent that ends because the run has


ToChild: TypeAlias = RunCoordinator | RunAgent | Release | Abandon | Note | StopRun | Watch
FromChild: TypeAlias = Started | Listening | Serving | Idle | Reached | Reported | Logged | Exiting

Received = TypeVar("Received")


class ControlChannel(Generic[Received]):
    def __init__(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, kind: Any
    ) -> None:
        self._reader, self._writer = reader, writer
        self._decoder: msgspec.json.Decoder[Received] = msgspec.json.Decoder(kind)
        self._sending = True

    @classmethod
    async def over(cls, connection: socket.socket, kind: Any) -> Self:
        return cls(*await asyncio.open_unix_connection(sock=connection, limit=1 << 28), kind)

    def send(self, message: ToChild | FromChild) -> None:
        if self._sending and not self._writer.is_closing():
            self._writer.write(msgspec.json.encode(message) + b"\n")

    def stop_sending(self) -> None:
        """The other end reads to the end of its input, and this end can still receive."""
        self._sending = False
        with contextlib.suppress(OSError):
            self._writer.write_eof()

    async def receive(self) -> Received | None:
        """None once the other end is gone."""
        try:
            return self._decoder.decode(await self._reader.readuntil())
        except (asyncio.IncompleteReadError, OSError):
            return None

    async def close(self) -> None:
        self._writer.close()
        with contextlib.suppress(OSError):
            await self._writer.wait_closed()
