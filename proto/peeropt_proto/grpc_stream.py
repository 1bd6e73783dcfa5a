"""Either end of a gRPC call as a stream, and the heartbeats that keep a slow one alive.

gRPC pings a connection that has been silent for 3 s, and drops it if no answer comes in 7 s. Behind
a slow link that buffers, a sender hears nothing while its data drains, and its ping waits behind
that data. So before an end writes much it sends a heartbeat, and from then on both ends send one
whenever they have been quiet. No ping is due while those arrive. An end that is too busy to beat
is pinged as usual, and gRPC's own threads answer for it.

A ping may fall due before the first heartbeat has come back. So a sender that has heard none, and
is about to write more than a ping could wait behind, first asks for one.
"""

import asyncio
import contextlib
from typing import Any

import grpc

from peeropt_proto.tls.identity import Holder
from peeropt_proto.transport import Broken, Rejected, Stream

_HEARTBEAT, _ASK = b"\0", b"\1"  # neither is a protobuf message or a TLS record
_QUIET_SECONDS = 0.75  # so at most twice that passes between two writes
_LIGHT_BYTES = 32 << 10  # hold no ping up for long, so that idle links cost no heartbeats
_HEAVY_BYTES = 384 << 10  # 3 s at a megabit
_ASK_SECONDS = 3.0  # the other end may be too busy to read
_FAILURES = (grpc.RpcError, grpc.aio.BaseError, asyncio.InvalidStateError, asyncio.CancelledError)


class GrpcStream(Stream):
    """The client's call object and the server's context read and write alike."""

    host: str = ""
    holder: Holder | None = None

    def __init__(self, call: Any, host: str, holder: Holder | None) -> None:
        self._call, self.host, self.holder = call, host, holder
        self._dialled = isinstance(call, grpc.aio.Call)
        self._turn = asyncio.Lock()
        self._written = 0
        self._reading = False
        self._heard = asyncio.Event()
        self._beating: asyncio.Task[None] | None = None
        self._answering: asyncio.Task[None] | None = None

    async def read(self) -> bytes:
        self._reading = True
        try:
            while (data := await self._call.read()) in (_HEARTBEAT, _ASK):
                self._heard.set()
                self._start_beating()
                if data == _ASK and self._answering is None:
                    self._answering = asyncio.create_task(self._answer())
        except _FAILURES as error:
            raise _broken(error) from None
        finally:
            self._reading = False
        if not isinstance(data, bytes):
            raise Broken("the other end closed the stream")
        return data

    async def write(self, data: bytes) -> None:
        self._written += len(data)
        try:
            async with self._turn:
                if self._beating is None and self._written > _LIGHT_BYTES:
                    self._start_beating()
                    await self._call.write(_HEARTBEAT)
                if self._written > _HEAVY_BYTES and self._reading and not self._heard.is_set():
                    await self._ask_for_heartbeat()
                await self._call.write(data)
        except _FAILURES as error:
            if self._dialled and self._call.done():
                await self.read()  # a failed write does not know why; the call's status does
            raise _broken(error) from None

    def close(self) -> None:
        for task in filter(None, (self._beating, self._answering)):
            task.cancel()

    async def _ask_for_heartbeat(self) -> None:
        await self._call.write(_ASK)
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self._heard.wait(), _ASK_SECONDS)
        self._heard.set()  # asking once is enough

    def _start_beating(self) -> None:
        self._beating = self._beating or asyncio.create_task(self._beat())

    async def _beat(self) -> None:
        with contextlib.suppress(*_FAILURES):  # the reader or the writer will tell of it
            while True:
                written = self._written
                await asyncio.sleep(_QUIET_SECONDS)
                if written == self._written:
                    await self._write_heartbeat()

    async def _answer(self) -> None:
        with contextlib.suppress(*_FAILURES):
            await self._write_heartbeat()

    async def _write_heartbeat(self) -> None:
        # A client that writes to a finished call loses what it has not read yet.
        if self._reading or not self._dialled:
            async with self._turn:
                await self._call.write(_HEARTBEAT)


def _broken(error: BaseException) -> BaseException:
    task = asyncio.current_task()
    if task is not None and task.cancelling():
        return asyncio.CancelledError()  # our own doing; a dead call raises the same
    if not isinstance(error, grpc.aio.AioRpcError):
        return Broken("the connection was lost")
    details = (error.details() or error.code().name).rpartition("last error: ")[2]
    return Rejected(details) if error.code() is grpc.StatusCode.UNAUTHENTICATED else Broken(details)
