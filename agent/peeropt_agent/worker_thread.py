"""A thread for arithmetic and disk, so that the event loop goes on answering."""

import asyncio
import contextlib
import threading
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any, Protocol, TypeVar

T = TypeVar("T")


class Worker(Protocol):
    """Runs tasks one at a time, in order. Cancelling the wait does not stop the task."""

    quick_seconds: float  # a task that is shorter may as well run on the loop

    async def run(self, task: Callable[[], T]) -> T: ...

    def close(self) -> None: ...


class ThreadWorker:
    """Not an executor: that costs several times as much a task, and holds up the process's exit."""

    quick_seconds = 0.05

    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._tasks: SimpleQueue[tuple[Callable[[], Any], asyncio.Future[Any]] | None]
        self._tasks = SimpleQueue()
        threading.Thread(target=self._serve, name="peeropt-worker", daemon=True).start()

    async def run(self, task: Callable[[], T]) -> T:
        future: asyncio.Future[T] = self._loop.create_future()
        self._tasks.put((task, future))
        return await future

    def close(self) -> None:
        self._tasks.put(None)

    def _serve(self) -> None:
        while item := self._tasks.get():
            task, future = item
            try:
                result, error = task(), None
            except Exception as raised:
                result, error = None, raised
            with contextlib.suppress(RuntimeError):  # the loop has closed
                self._loop.call_soon_threadsafe(_settle, future, result, error)


def _settle(future: asyncio.Future[Any], result: Any, error: Exception | None) -> None:
    if future.cancelled():
        return
    if error is None:
        future.set_result(result)
    else:
        future.set_exception(error)
