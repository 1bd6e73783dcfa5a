import asyncio
import select

import pytest

from peeropt.local.child_process import Process
from peeropt.local.control_messages import Abandon, ControlChannel, Exiting, FromChild, StopRun
from peeropt.local.fork_server import ForkServer


@pytest.mark.slow
def test_a_childs_last_message_outlives_a_write_to_it():
    """As agents go home, a busy launcher writes to a coordinator that has finished meanwhile."""

    async def run(connection):
        process = Process(await ControlChannel.over(connection, FromChild), lambda message: None)
        process.send(StopRun())  # which is no role, so the child ends at once
        # Block the loop, until the child hangs up or has had ample time to.
        hang_up = select.poll()
        hang_up.register(connection, select.POLLHUP)
        hang_up.poll(1000)
        process.send(Abandon(0))
        await process.ended
        return process.exiting

    with ForkServer() as server:
        assert asyncio.run(run(server.fork())) == Exiting()
