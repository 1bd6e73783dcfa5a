"""The launcher's handle on one child."""

import asyncio
import contextlib
import logging
import os
import signal
from collections.abc import Callable

from peeropt.local import control_messages
from peeropt.local.control_messages import ControlChannel, FromChild, ToChild
from peeropt.local.fork_server import ForkServer

log = logging.getLogger("peeropt")


class Process:
    def __init__(
        self, channel: ControlChannel[FromChild], on_message: Callable[[FromChild], None]
    ) -> None:
        self.pid: int | None = None
        self.address: str | None = None
        self.exiting: control_messages.Exiting | None = None  # stays None if it was killed
        self.killed = False  # by the launcher
        self._started = asyncio.Event()
        self.listening = asyncio.Event()  # set at its end too, so that nobody waits in vain
        self.ended = asyncio.create_task(self._follow(channel, on_message))
        self._channel = channel

    @classmethod
    async def start(
        cls, fork_server: ForkServer, role: ToChild, on_message: Callable[[FromChild], None]
    ) -> "Process":
        connection = await asyncio.to_thread(fork_server.fork)
        process = cls(await ControlChannel.over(connection, FromChild), on_message)
        process.send(role)
        return process

    def send(self, message: ToChild) -> None:
        self._channel.send(message)

    def signal(self, number: int) -> None:
        if self.pid is not None and not self.ended.done():
            with contextlib.suppress(ProcessLookupError):
                os.kill(self.pid, number)

    async def kill(self) -> None:
        """Returns once it is dead."""
        self.killed = self.killed or not self.ended.done()
        await self._started.wait()
        self.signal(signal.SIGKILL)
        await asyncio.wait([self.ended])

    async def _follow(
        self, channel: ControlChannel[FromChild], on_message: Callable[[FromChild], None]
    ) -> None:
        try:
            while (message := await channel.receive()) is not None:
                if isinstance(message, control_messages.Started):
                    self.pid = message.pid
                    self._started.set()
                elif isinstance(message, control_messages.Listening):
                    self.address = message.address
                    self.listening.set()
                elif isinstance(message, control_messages.Logged):
                    log.log(message.level, "%s", message.text)
                elif isinstance(message, control_messages.Exiting):
                    self.exiting = message
                    channel.stop_sending()  # which the child waits for
                on_message(message)
        finally:
            self._started.set()
            self.listening.set()
            await channel.close()
