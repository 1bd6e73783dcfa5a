import os
import subprocess
import sys

import pytest

# The C library reads 0x7f.1 as 127.0.0.1. gRPC's default resolver does not ask it.
DIAL_BY_NAME = """
import asyncio
from peeropt_proto.grpc_transport import GrpcTransport
from peeropt_proto.transport import Route
from peeropt_proto.trust import Trust

async def main():
    transport = GrpcTransport(Trust(insecure=True))
    async with transport.serve("127.0.0.1:0", {Route.LINK: lambda s: s.write(b"here")}) as address:
        async with transport.dial(address.replace("127.0.0", "0x7f"), Route.LINK, None) as stream:
            print((await stream.read()).decode())

asyncio.run(main())
"""


@pytest.mark.slow
def test_a_name_that_only_the_systems_resolver_knows_is_found():
    env = {name: value for name, value in os.environ.items() if name != "GRPC_DNS_RESOLVER"}
    assert subprocess.check_output([sys.executable, "-c", DIAL_BY_NAME], env=env) == b"here\n"
