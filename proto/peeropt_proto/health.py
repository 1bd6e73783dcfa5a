"""gRPC's standard health service: whatever a server offers is healthy while it answers.

grpcio-health-checking has one too. But several of its releases admit a protobuf that is older
than their own stubs, so no range of versions ensures that it can be imported.
"""

import asyncio
from collections.abc import Collection
from typing import Any

import grpc

from peeropt_proto.v1.health_pb2 import HealthRequest, HealthResponse


def health_service(services: Collection[str]) -> grpc.GenericRpcHandler:
    known = {"", *services}

    async def check(request: HealthRequest, context: Any) -> HealthResponse:
        if request.service not in known:
            await context.abort(grpc.StatusCode.NOT_FOUND, "no such service")
        return HealthResponse(status=HealthResponse.SERVING)

    async def watch(request: HealthRequest, context: Any) -> None:
        status = "SERVING" if request.service in known else "SERVICE_UNKNOWN"
        await context.write(HealthResponse(status=status))
        await asyncio.Event().wait()  # the status holds until the server stops

    codec = HealthRequest.FromString, HealthResponse.SerializeToString
    methods: dict[str, Any] = {
        "Check": grpc.unary_unary_rpc_method_handler(check, *codec),
        "Watch": grpc.unary_stream_rpc_method_handler(watch, *codec),
    }
    return grpc.method_handlers_generic_handler("grpc.health.v1.Health", methods)
