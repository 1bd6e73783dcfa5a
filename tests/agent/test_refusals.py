"""Bad frames on a running agent's real socket: refused, logged, and the run is none the worse."""

import asyncio
import struct
from contextlib import suppress

import pytest

from peeropt_coordinator.journal import Journal
from peeropt_core.atomic_files import DiskFolder
from peeropt_proto.grpc_transport import GrpcTransport
from peeropt_proto.reliable_link import CHUNK
from peeropt_proto.transport import VERSION, Broken, Rejected, Route
from peeropt_proto.trust import Trust
from peeropt_proto.v1.peer_pb2 import Frame, Greeting
from tests.support.cluster import SECRET, cluster
from tests.support.simulation import make_shards, plan_of

NAN = struct.pack("<BBBxIIId", 0, 0, 1, 1, 1, 1, float("nan"))


async def offer(address, *frames, secret=SECRET):
    """Write the frames, and read until the agent ends the stream."""
    async with GrpcTransport(Trust(secret=secret)).dial(address, Route.LINK, "agent-0") as stream:
        for frame in frames:
            await stream.write(frame if isinstance(frame, bytes) else frame.SerializeToString())
        while True:
            await stream.read()


def test_bad_frames_are_refused_and_logged_and_the_answer_stands(tmp_path, caplog):
    plan = plan_of(
        make_shards(sizes=(9, 9, 9)),
        problem={"loss": "squared"},
        network={"topology": "line"},
        algorithm={"name": "dgd"},
        stop={"tolerance": 0, "max_iterations": 20},
    )

    async def scenario():
        async with cluster(plan, tmp_path, marks=[10]) as running:
            await running.all_held()
            run, address = Journal.load(DiskFolder(tmp_path / "c")).run, running.addresses[0]
            awaited = running.agents[0].epoch_run.links._peers[1].link.expected

            def greeting(sender=1, version=VERSION, **origin):
                hello = Greeting(version=version, sender=sender, receiver=0)
                return Frame(**{"run": run, "epoch": 1} | origin, greeting=hello)

            def data(**fields):
                return Frame(
                    **{"run": run, "epoch": 1, "sequence": awaited, "expected": 1} | fields
                )

            cases = {
                "malformed": [b"\xff\xff\xff"],
                "not part of this run": [greeting(run=run + 1)],
                "not a neighbour": [greeting(sender=2)],
                "protocol version 99": [greeting(version=99)],
                "Refused a link from 127.0.0.1: a frame belongs to epoch 0": [greeting(epoch=0)],
                "from agent-1: a frame belongs to epoch 0": [greeting(), data(epoch=0)],
                "not finite": [greeting(), data(payload=NAN)],
                "a chunk has": [greeting(), data(payload=bytes(CHUNK + 1))],
                "a chunk has 8,000,000": [greeting(), data(payload=bytes(8_000_000))],
            }
            for reason, frames in cases.items():
                caplog.clear()
                with suppress(Broken):
                    await offer(address, *frames)
                assert reason in caplog.text
            with pytest.raises(Broken):  # gRPC itself turns this one away
                await offer(address, greeting(), data(payload=bytes(17 << 20)))
            with pytest.raises(Rejected):
                await offer(address, greeting(), secret="a guess")
            assert "Refused a stranger" in caplog.text
            return await running.finish()

    outcome, model = asyncio.run(scenario())
    assert outcome.recoveries == 0
    assert model.coef == pytest.approx(plan.simulate()[1].coef, abs=1e-12)
