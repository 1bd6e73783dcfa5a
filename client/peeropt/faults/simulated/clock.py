"""An event loop on a virtual clock, shared by simulated processes that can be frozen."""

import asyncio
import selectors
from collections.abc import Callable, Coroutine
from contextvars import Context, ContextVar, copy_context
from typing import Any


class Host:
    """One simulated process. Every task and callback that it starts belongs to it."""

    def __init__(self, node: int) -> None:
        self.node = node  # a rank, or COORDINATOR
        self.alive = True
        self.paused = False
        self.tasks: dict[asyncio.Task[Any], None] = {}
        self._deferred: list[tuple[_Call, Context]] = []

    def spawn(self, coroutine: Coroutine[Any, Any, Any]) -> asyncio.Task[Any]:
        context = Context()
        context.run(_HOST.set, self)
        task = asyncio.get_running_loop().create_task(coroutine, context=context)
        self.tasks[task] = None
        task.add_done_callback(self.tasks.pop, context=Context())
        return task

    def thaw(self) -> None:
        self.paused, deferred, self._deferred = False, self._deferred, []
        for call, context in deferred:
            asyncio.get_running_loop().call_soon(call, context=context)

    def kill(self) -> None:
        """Its tasks still unwind, but the network and the disk no longer listen to them."""
        self.alive = False
        self.thaw()
        for task in self.tasks:
            task.cancel()

    def defer(self, call: "_Call", context: Context) -> None:
        self._deferred.append((call, context))


_HOST: ContextVar[Host] = ContextVar("host")


class _Call:
    __slots__ = ("args", "callback", "context", "handle", "host")
    handle: asyncio.Handle

    def __init__(self, host: Host, context: Context, callback: Any, args: tuple[Any, ...]) -> None:
        self.host, self.context, self.callback, self.args = host, context, callback, args

    def __call__(self) -> None:
        if self.host.paused:
            self.host.defer(self, self.context)
        elif not self.handle.cancelled():
            self.callback(*self.args)


class _JumpingSelector(selectors.SelectSelector):
    """Where the loop would sleep, the clock jumps."""

    now = 0.0

    def select(self, timeout: float | None = None) -> list[Any]:
        if timeout is None:
            raise RuntimeError("every task waits, and no timer is set")
        self.now += timeout
        return []


class VirtualLoop(asyncio.SelectorEventLoop):
    def __init__(self) -> None:
        self._clock = _JumpingSelector()
        super().__init__(self._clock)

    def time(self) -> float:
        return self._clock.now

    def call_soon(self, callback: Any, *args: Any, context: Context | None = None) -> Any:  # type: ignore[override]
        return _schedule(super().call_soon, (), callback, args, context)

    def call_at(  # type: ignore[override]
        self, when: float, callback: Any, *args: Any, context: Context | None = None
    ) -> Any:
        return _schedule(super().call_at, (when,), callback, args, context)


def _schedule(
    schedule: Callable[..., asyncio.Handle],
    when: tuple[float, ...],
    callback: Any,
    args: tuple[Any, ...],
    context: Context | None,
) -> asyncio.Handle:
    context = copy_context() if context is None else context
    if (host := context.get(_HOST)) is None:
        return schedule(*when, callback, *args, context=context)
    call = _Call(host, context, callback, args)
    call.handle = schedule(*when, call, context=context)
    return call.handle


def later(delay: float, callback: Callable[..., object], *args: Any) -> None:
    """A timer of the world's own, which no frozen process holds up."""
    asyncio.get_running_loop().call_later(delay, callback, *args, context=Context())
