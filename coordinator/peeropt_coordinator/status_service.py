"""Answers `peeropt status`."""

import contextlib
from collections.abc import Callable

import msgspec
from msgspec.structs import replace

from peeropt_core.queue_records import QueueView
from peeropt_core.run_records import View
from peeropt_proto.array_codec import Refused
from peeropt_proto.queue_messages import queue_message
from peeropt_proto.transport import Broken, Stream, read_first, version_mismatch
from peeropt_proto.v1 import coordinator_pb2 as pb


async def serve_status(view: Callable[[], View | QueueView], stream: Stream) -> None:
    with contextlib.suppress(Broken, Refused):
        while True:
            query = await read_first(stream, pb.StatusQuery)
            refusal = version_mismatch(query.version, "This command")
            answer = pb.StatusAnswer(refusal=refusal) if refusal else _answer(view())
            await stream.write(answer.SerializeToString())


def _answer(view: View | QueueView) -> pb.StatusAnswer:
    queue, run = (queue_message(view), view.run) if isinstance(view, QueueView) else (None, view)
    brief = None if run is None else msgspec.json.encode(replace(run, history=run.history[-1:]))
    return pb.StatusAnswer(view_json=brief, queue=queue)
