"""The launcher's handle on one child."""

import asyncio
import contextlib
import logging
import os
import signal
from collections.abc import Callable

from peeropt.local import control_messages
from peeropt.local.control_messages import ControlChannel, News, Order
from peeropt.local.fork_server import ForkServer

log = logging.getLogger("peeropt")


class Process:
    def __init__(self, line: ControlChannel[News], on_news: Callable[[News], None]) -> None:
        self.pid: int | None = None
        self.address: str | None = None
        self.exiting: control_messages.Exiting | None = None  # stays None if it was killed
        self.killed = False  # by the launcher
        self._born = asyncio.Event()
        self.listening = asyncio.Event()  # set at its end too, so that nobody waits in vain
        self.ended = asyncio.create_task(self._follow(line, on_news))
        self._line = line

    @classmethod
    async def start(
        cls, fork_server: ForkServer, order: Order, on_news: Callable[[News], None]
    ) -> "Process":
        connection = await asyncio.to_thread(fork_server.fork)
        process = cls(await ControlChannel.over(connection, News), on_news)
        process.say(order)
        return process

    def say(self, order: Order) -> None:
        self._line.say(order)

    def signal(self, number: int) -> None:
        if self.pid is not None and not self.ended.done():
            with contextlib.suppress(ProcessLookupError):
                os.kill(self.pid, number)

    async def kill(self) -> None:
        """Returns once it is dead."""
        self.killed = self.killed or not self.ended.done()
        await self._born.wait()
        self.signal(signal.SIGKILL)
        await asyncio.wait([self.ended])

    async def _follow(self, line: ControlChannel[News], on_news: Callable[[News], None]) -> None:
        try:
            while (news := await line.hear()) is not None:
                if isinstance(news, control_messages.Born):
                    self.pid = news.pid
                    self._born.set()
                elif isinstance(news, control_messages.Listening):
                    self.address = news.address
                    self.listening.set()
                elif isinstance(news, control_messages.Logged):
                    log.log(news.level, "%s", news.text)
                elif isinstance(news, control_messages.Exiting):
                    self.exiting = news
                on_news(news)
        finally:
            self._born.set()
            self.listening.set()
            await line.close()
