import asyncio
import itertools
import threading
import warnings
from contextlib import closing

import numpy as np
import pytest

from peeropt_agent import driver
from peeropt_agent.peer_links import PeerLinks
from peeropt_agent.worker_thread import ThreadWorker
from peeropt_core.errors import Diverged
from peeropt_core.graphs.epoch_graph import arrange, blueprint
from peeropt_core.graphs.spec import NetworkSpec
from peeropt_core.network import Exchange, Network
from peeropt_core.timing import Stopwatch
from peeropt_proto.array_codec import decode
from peeropt_proto.first_completed import first_completed
from peeropt_proto.transport import VERSION
from peeropt_proto.v1.coordinator_pb2 import Neighbour
from peeropt_proto.v1.peer_pb2 import Frame, Greeting

PLACE = arrange(blueprint(NetworkSpec(), 3, seed=0)).place(0)


class Echo:
    """Links whose neighbours all say what they were told."""

    async def exchange(self, payload, targets, sources):
        return [decode(payload) for _ in sources]

    async def flush(self):
        return True


class Sink:
    """A stream on which nothing arrives, and which takes no more than `room` frames."""

    def __init__(self, room):
        self.room, self.written = room, 0

    def is_from(self, name):
        return True

    async def read(self):
        await asyncio.Event().wait()

    async def write(self, data):
        self.written += 1
        if self.written > self.room:
            await asyncio.Event().wait()


@pytest.fixture
def clock(monkeypatch):
    """It moves only when a step says so."""
    now = [0.0]
    monkeypatch.setattr(driver, "perf_counter", lambda: now[0])
    return now


def drive_until_divergence(step):
    """Whether each step ran on the event loop. `step` gives what to mix."""
    net, on_loop, loop_thread = Network(PLACE), [], threading.current_thread()

    async def solver():
        for t in itertools.count():
            on_loop.append(threading.current_thread() is loop_thread)
            await net.mix(step(t))

    async def run():
        with closing(ThreadWorker()) as worker, pytest.raises(Diverged):
            await driver.drive(solver(), net, Echo(), worker, Stopwatch(float), None)

    with np.errstate(all="warn"), warnings.catch_warnings(action="error"):
        asyncio.run(run())
    return on_loop


def overflowing(now):
    return np.full(3, 1e308 if now else 1.0) * 10.0


def test_quick_steps_move_to_the_loop_and_a_slow_one_sends_them_back(clock):
    def step(t):
        clock[0] += 1.0 if t == 40 else 0.001
        return overflowing(t == 80)

    assert drive_until_divergence(step) == 32 * [False] + 9 * [True] + 32 * [False] + 8 * [True]


@pytest.mark.parametrize(("last", "on_loop"), [(5, False), (50, True)])
def test_overflow_is_divergence_and_no_warning_on_either_thread(clock, last, on_loop):
    assert drive_until_divergence(lambda t: overflowing(t == last))[last:] == [on_loop]


def test_no_step_holds_up_the_loop_while_a_message_waits_to_be_written(clock):
    """A parent sends a total down and waits for nothing, so its children would wait for it."""
    stream, written, loop_thread = Sink(room=50), {}, threading.current_thread()

    async def solver():
        for t in range(60):
            if threading.current_thread() is loop_thread:
                written[t] = stream.written - 1  # less the greeting
            await Exchange((np.ones(3),), (1,), ())
        raise Diverged

    async def run():
        links = PeerLinks(None, 1, 1, 0, [Neighbour(rank=1)], lambda state: None)
        hello = Frame(run=1, epoch=1, greeting=Greeting(version=VERSION, sender=1, receiver=0))
        with closing(ThreadWorker()) as worker, pytest.raises(Diverged):
            driving = driver.drive(solver(), Network(PLACE), links, worker, Stopwatch(float), None)
            await first_completed(links.accept(stream, hello), driving)

    asyncio.run(run())
    assert written == {t: t for t in range(32, 51)}
