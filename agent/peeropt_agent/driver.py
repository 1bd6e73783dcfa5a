"""Runs the solver's coroutine on a worker, and answers its requests over its links."""

from collections.abc import Awaitable, Callable, Coroutine
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np

from peeropt_agent.peer_links import PeerLinks
from peeropt_agent.worker_thread import Worker
from peeropt_core.network import Exchange, Listen, Mix, Network, Purpose, Request
from peeropt_core.solver.loop import AgentOutput
from peeropt_core.timing import Stopwatch
from peeropt_proto.array_codec import encode
from peeropt_proto.reliable_link import framed_size

# Handing a step to the worker and back costs about half as much as a round of messages. So an
# algorithm's steps stay on the loop once so many in a row were quick.
_QUICK_STREAK = 32


async def drive(
    solver: Coroutine[Any, Any, AgentOutput],
    net: Network,
    links: PeerLinks,
    worker: Worker,
    stopwatch: Stopwatch,
    attend: Callable[[Request[Any]], Awaitable[Any]],
) -> AgentOutput:
    """`attend` answers the requests that are not about messages."""
    row, neighbours = net.row, net.neighbours

    def resume(request: Any, answer: Any) -> tuple[Any, bytes]:
        """Compute up to the next request, and encode what it sends."""
        if type(request) is Mix:
            answer = row.times(request.message, answer)
        try:
            request = solver.send(answer)
        except StopIteration as stop:
            return stop.value, b""
        targets = neighbours if type(request) is Mix else getattr(request, "targets", ())
        if not targets:
            return request, b""
        payload = encode(request.message)
        net.count(len(targets), framed_size(len(payload)))
        return request, payload

    def aside(request: Any, answer: Any) -> tuple[Any, bytes]:
        with np.errstate(all="ignore"):  # overflow is reported as divergence
            return resume(request, answer)

    request: Any = None
    answer: Any = None
    streak, algorithm, quick = 0, Purpose.ALGORITHM, worker.quick_seconds
    while True:
        routine, began = net.purpose is algorithm and neighbours, perf_counter()
        if routine and streak >= _QUICK_STREAK and await links.flush():
            request, payload = resume(request, answer)
        else:
            request, payload = await worker.run(partial(aside, request, answer))
        if routine:
            streak = streak + 1 if perf_counter() - began < quick else 0
            if streak == _QUICK_STREAK:
                np.seterr(all="ignore")  # once, since `errstate` costs as much as a short step
        if type(request) is Mix:
            with stopwatch:
                answer = await links.exchange(payload, neighbours, neighbours)
        elif isinstance(request, Exchange):
            with stopwatch:
                answer = await links.exchange(payload, request.targets, request.sources)
        elif isinstance(request, Listen):
            with stopwatch:
                answer = await links.listen()
        elif isinstance(request, AgentOutput):
            return request
        else:
            answer = await attend(request)
