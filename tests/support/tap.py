"""Records what agents write to their real streams."""

import math
from collections import defaultdict
from contextlib import asynccontextmanager

from peeropt_proto.transport import Route
from peeropt_proto.v1.peer_pb2 import Frame


class Tap:
    def __init__(self, keep=math.inf):
        self.written = defaultdict(list)  # by route: (sender and receiver, bytes up to `keep` long)
        self.total = 0
        self._keep = keep

    def wrap(self, transport):
        return _Transport(transport, self)

    def note(self, route, ends, data):
        self.total += len(data)
        if len(data) <= self._keep:
            self.written[route].append((ends, data))


class _Stream:
    def __init__(self, stream, route, tap):
        self.host, self.is_from, self.read = stream.host, stream.is_from, stream.read
        self.holder = stream.holder
        self._stream, self._route, self._tap, self._ends = stream, route, tap, None

    async def write(self, data):
        if self._route is Route.LINK and self._ends is None:
            greeting = Frame.FromString(data).greeting
            self._ends = greeting.sender, greeting.receiver
        self._tap.note(self._route, self._ends, data)
        await self._stream.write(data)


class _Transport:
    def __init__(self, transport, tap):
        self._transport, self._tap = transport, tap

    async def secure(self, carrier, name, *, client):
        stream = await self._transport.secure(carrier, name, client=client)
        return _Stream(stream, Route.LINK, self._tap)

    def serve(self, address, handlers):
        def tapped(route, handler):
            return lambda stream: handler(_Stream(stream, route, self._tap))

        return self._transport.serve(address, {r: tapped(r, h) for r, h in handlers.items()})

    @asynccontextmanager
    async def dial(self, address, route, name):
        async with self._transport.dial(address, route, name) as stream:
            yield _Stream(stream, route, self._tap)
