import asyncio

import grpc
import pytest
from grpc_health.v1.health_pb2 import HealthCheckRequest, HealthCheckResponse
from grpc_health.v1.health_pb2_grpc import HealthStub

from peeropt_proto.grpc_transport import GrpcTransport
from peeropt_proto.transport import Route
from peeropt_proto.trust import Trust


def test_the_standard_client_can_check_and_watch():
    async def ask():
        async with (
            GrpcTransport(Trust()).serve("127.0.0.1:0", {Route.LINK: None}) as address,
            grpc.aio.insecure_channel(address, [("grpc.enable_http_proxy", 0)]) as channel,
        ):
            stub = HealthStub(channel)
            with pytest.raises(grpc.aio.AioRpcError) as refusal:
                await stub.Check(HealthCheckRequest(service="other"))
            assert refusal.value.code() is grpc.StatusCode.NOT_FOUND
            answers = [await stub.Check(HealthCheckRequest())]
            for service in ("peeropt.v1.Peer", "other"):
                answers.append(await stub.Watch(HealthCheckRequest(service=service)).read())
            return [HealthCheckResponse.ServingStatus.Name(answer.status) for answer in answers]

    assert asyncio.run(ask()) == ["SERVING", "SERVING", "SERVICE_UNKNOWN"]
