import asyncio
import itertools
import threading
import warnings
from contextlib import closing

import numpy as np
import pytest

from peeropt_agent import driver
from peeropt_agent.worker_thread import ThreadWorker
from peeropt_core.errors import Diverged
from peeropt_core.graphs.epoch_graph import arrange, blueprint
from peeropt_core.graphs.spec import NetworkSpec
from peeropt_core.network import Network
from peeropt_core.timing import Stopwatch
from peeropt_proto.array_codec import decode

PLACE = arrange(blueprint(NetworkSpec(), 3, seed=0)).place(0)


class Echo:
    """Links whose neighbours all say what they were told."""

    async def exchange(self, payload, targets, sources):
        return [decode(payload) for _ in sources]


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
