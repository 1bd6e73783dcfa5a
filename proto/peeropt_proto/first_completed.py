"""Coroutines that live and end together."""

import asyncio
from collections.abc import Awaitable
from typing import Any


async def first_completed(*coroutines: Awaitable[Any]) -> Any:
    """Run until one returns or raises, cancel the rest, and give that one's result."""
    tasks = [asyncio.ensure_future(coroutine) for coroutine in coroutines]
    try:
        await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        first = next(task for task in tasks if task.done())
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
    return first.result()
