"""Lets any thread see state that only an event loop may touch."""

import asyncio
import contextlib
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

T = TypeVar("T")

_LOOP_SECONDS = 1.0  # a loop that takes longer to answer is busy, and the last look will do


def loop_snapshot(look: Callable[[], T]) -> Callable[[], T]:
    """Call it inside the loop that `look` belongs to."""
    loop, last = asyncio.get_running_loop(), look()

    def from_any_thread() -> T:
        nonlocal last
        if not loop.is_running() or _running_loop() is loop:
            last = look()
            return last
        seen: Future[T] = Future()
        with contextlib.suppress(TimeoutError, RuntimeError):  # busy, or closed just now
            loop.call_soon_threadsafe(lambda: seen.set_result(look()))
            last = seen.result(_LOOP_SECONDS)
        return last

    return from_any_thread


def _running_loop() -> asyncio.AbstractEventLoop | None:
    try:
        return asyncio.get_running_loop()
    except RuntimeError:
        return None
