"""Which streams are taken for dead. These mostly wait, so each test watches several at once."""

import asyncio
import signal
import sys
from contextlib import asynccontextmanager, suppress

import pytest

from peeropt_proto.grpc_transport import GrpcTransport
from peeropt_proto.reliable_link import CHUNK
from peeropt_proto.transport import Broken, Route
from peeropt_proto.trust import Trust
from tests.support.middleboxes import MEGABIT, Middlebox

pytestmark = pytest.mark.slow

TRANSPORT = GrpcTransport(Trust())
LARGE = bytes(1_600_000)  # 13 s at a megabit, and a ping is given up after 10 s
PEER = """
import asyncio, ctypes, sys
from peeropt_proto.grpc_transport import GrpcTransport
from peeropt_proto.transport import Route
from peeropt_proto.trust import Trust

async def answer(stream):
    while True:
        if await stream.read() == b"compute":
            ctypes.PyDLL(None).sleep(13)  # holds the interpreter's lock
        await stream.write(b"done")

async def main():
    async with GrpcTransport(Trust()).serve("127.0.0.1:0", {Route.LINK: answer}) as address:
        print(address, flush=True)
        await asyncio.to_thread(sys.stdin.read)

asyncio.run(main())
"""


def together(*scenarios):
    async def run():
        await asyncio.gather(*scenarios)

    asyncio.run(run())


@asynccontextmanager
async def peer_process():
    """A process, and a stream to it that has carried enough to have heartbeats."""
    pipe = asyncio.subprocess.PIPE
    process = await asyncio.create_subprocess_exec(
        sys.executable, "-c", PEER, stdin=pipe, stdout=pipe
    )
    try:
        address = (await process.stdout.readline()).decode().strip()
        async with TRANSPORT.dial(address, Route.LINK, None) as stream:
            await stream.write(LARGE)
            assert await stream.read() == b"done"
            yield process, stream
    finally:
        process.kill()
        await process.wait()


def test_a_slow_link_and_a_busy_peer_are_alive():
    async def slow(question, answer):
        async def serve(stream):
            assert await stream.read() == question
            await stream.write(answer)
            with suppress(Broken):
                await stream.read()

        async with (
            TRANSPORT.serve("127.0.0.1:0", {Route.LINK: serve}) as address,
            Middlebox(address, MEGABIT) as link,
            TRANSPORT.dial(link.address, Route.LINK, None) as stream,
        ):
            await stream.write(question)
            assert await stream.read() == answer

    async def busy():
        async with peer_process() as (_, stream):
            await stream.write(b"compute")
            assert await stream.read() == b"done"

    together(slow(LARGE, b"done"), slow(b"send", LARGE), busy())


def test_a_transfer_that_begins_just_before_a_ping_is_due_does_not_hold_it_up():
    async def transfer(pause):
        async def serve(stream):
            size = 0
            while size < len(LARGE):
                size += len(await stream.read())
            await stream.write(b"done")
            with suppress(Broken):
                await stream.read()

        async with (
            TRANSPORT.serve("127.0.0.1:0", {Route.LINK: serve}) as address,
            Middlebox(address, MEGABIT) as link,
            TRANSPORT.dial(link.address, Route.LINK, None) as stream,
        ):
            answer = asyncio.create_task(stream.read())
            await asyncio.sleep(pause)
            for first in range(0, len(LARGE), CHUNK):
                await stream.write(LARGE[first : first + CHUNK])
            assert await answer == b"done"

    together(*(transfer(tenths / 10) for tenths in range(22, 32)))


def test_a_frozen_peer_and_a_stalled_link_are_noticed_within_15_seconds():
    async def frozen(unsent):
        async with peer_process() as (process, stream):
            process.send_signal(signal.SIGSTOP)
            with pytest.raises(Broken):
                async with asyncio.timeout(15):
                    for _ in range(unsent):
                        await stream.write(LARGE)
                    await stream.read()

    async def stalled():
        noticed = asyncio.Event()

        async def serve(stream):
            try:
                with suppress(Broken):
                    await stream.read()
            finally:
                noticed.set()

        async with (
            TRANSPORT.serve("127.0.0.1:0", {Route.LINK: serve}) as address,
            Middlebox(address, MEGABIT) as link,
            TRANSPORT.dial(link.address, Route.LINK, None) as stream,
        ):
            await stream.write(LARGE)
            await link.until_passed(100_000)
            link.flowing.clear()
            async with asyncio.timeout(15):
                with pytest.raises(Broken):
                    await stream.read()
                await noticed.wait()

    together(frozen(unsent=0), frozen(unsent=20), stalled())
