"""What stands between real sites: a slow link that buffers, and an HTTP proxy.

`python middleboxes.py HOST PORT TARGET` runs the proxy alone, as in a container.
"""

import asyncio
import base64
import contextlib
import math
import sys

MEGABIT = 125_000  # bytes a second


class Middlebox(contextlib.AbstractAsyncContextManager):
    """Takes whatever it is sent at once, as a tunnel does, and passes it on at `rate` each way."""

    def __init__(self, target=None, rate=math.inf, listen=("127.0.0.1", 0)):
        self.target, self.rate, self._listen = target, rate, listen
        self.connections = self.passed = 0
        self.flowing = asyncio.Event()
        self.flowing.set()
        self._tasks = set()

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._accept, *self._listen)
        self.address = "{}:{}".format(*self._server.sockets[0].getsockname())
        return self

    async def __aexit__(self, *_):
        self._server.close()
        self.cut()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    def cut(self):
        """Break every connection, and lose what is buffered."""
        for task in self._tasks:
            task.cancel()

    async def until_passed(self, size):
        while self.passed < size:
            await asyncio.sleep(0.02)

    async def admits(self, reader, writer):
        return True

    def _accept(self, reader, writer):
        self._tasks.add(asyncio.create_task(self._serve(reader, writer)))

    async def _serve(self, reader, writer):
        with contextlib.suppress(OSError, EOFError), contextlib.closing(writer):
            if await self.admits(reader, writer):
                host, _, port = self.target.rpartition(":")
                far_reader, far_writer = await asyncio.open_connection(host, port)
                self.connections += 1
                await asyncio.gather(self._pass(reader, far_writer), self._pass(far_reader, writer))

    async def _pass(self, reader, writer):
        buffered = asyncio.Queue()

        async def take():
            with contextlib.suppress(OSError):
                while data := await reader.read(1 << 14):
                    buffered.put_nowait(data)
            buffered.put_nowait(b"")

        taking = asyncio.create_task(take())
        try:
            while (data := await buffered.get()) and not writer.is_closing():
                await asyncio.sleep(len(data) / self.rate)
                await self.flowing.wait()
                writer.write(data)
                self.passed += len(data)
        finally:
            taking.cancel()
            writer.close()


class ConnectProxy(Middlebox):
    """It leads to `target` and nowhere else."""

    login = None  # USER:PASSWORD, if it asks for one

    async def admits(self, reader, writer):
        request = await reader.readuntil(b"\r\n\r\n")
        status = b"200 Connection established"
        if self.login and base64.b64encode(self.login.encode()) not in request.split():
            status = b"407 Proxy Authentication Required"
        elif request.split()[:2] != [b"CONNECT", self.target.encode()]:
            status = b"403 Forbidden"
        writer.write(b"HTTP/1.1 " + status + b"\r\n\r\n")
        return status.startswith(b"200")


async def _run_proxy(host, port, target):
    async with ConnectProxy(target, listen=(host, port)):
        await asyncio.Event().wait()


if __name__ == "__main__":
    asyncio.run(_run_proxy(*sys.argv[1:]))
