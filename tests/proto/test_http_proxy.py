import asyncio
from datetime import UTC, datetime, timedelta

import pytest

from peeropt.deploy.certificate_folder import write_private
from peeropt_core.errors import InputError
from peeropt_proto.grpc_transport import GrpcTransport
from peeropt_proto.http_proxy import HttpProxy
from peeropt_proto.tls.authority import Authority
from peeropt_proto.tls.credentials import read_credentials
from peeropt_proto.tls.identity import COORDINATOR
from peeropt_proto.transport import Broken, Rejected, Route
from peeropt_proto.trust import Trust
from tests.support.middleboxes import ConnectProxy


@pytest.fixture(autouse=True)
def exemptions_for_other_programs(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")


def trust_in_a_new_ca(folder):
    write_private(folder, Authority.new().issue(COORDINATOR, datetime.now(UTC) + timedelta(1)))
    return Trust(credentials=read_credentials(folder))


def call_through_proxy(server, client, login="", required=None):
    """The answer, and how many connections the proxy has made."""

    async def echo(stream):
        await stream.write(await stream.read())

    async def call():
        async with (
            GrpcTransport(server).serve("127.0.0.1:0", {Route.STATUS: echo}) as address,
            ConnectProxy(address) as proxy,
        ):
            proxy.login = required
            transport = GrpcTransport(client, HttpProxy.parse(f"http://{login}{proxy.address}"))
            async with transport.dial(address, Route.STATUS, None) as stream:
                await stream.write(b"hello")
                return await stream.read(), proxy.connections

    return asyncio.run(call())


def test_mutual_tls_goes_through_a_proxy_that_wants_a_login(tmp_path):
    trust = trust_in_a_new_ca(tmp_path)
    assert call_through_proxy(trust, trust, "ana:a%2Fb%20c@", "ana:a/b c") == (b"hello", 1)


def test_a_proxys_refusal_is_named_without_the_password():
    with pytest.raises(Broken, match=r"the proxy at 127\.0\.0\.1:.* 407") as caught:
        call_through_proxy(Trust(), Trust(), "ana:guess@", "ana:right")
    assert "guess" not in str(caught.value)


def test_a_fault_of_trust_is_explained_behind_a_proxy_too(tmp_path):
    ours, theirs = trust_in_a_new_ca(tmp_path / "ours"), trust_in_a_new_ca(tmp_path / "theirs")
    with pytest.raises(Rejected, match="another CA"):
        call_through_proxy(theirs, ours, "ana:right@", "ana:right")


@pytest.mark.parametrize(
    "url",
    [
        "proxy:3128",
        "https://ana:hunter2@proxy",
        "http://ana:hunter2@proxy:port",
        "http://ana:hunter2@",
        "http://ana:hunter2%40@proxy",
        "http://ana:hunter2/@proxy",
    ],
)
def test_a_bad_url_is_refused_without_quoting_it(url):
    with pytest.raises(InputError) as caught:
        HttpProxy.parse(url)
    assert "hunter2" not in str(caught.value)


def test_plaintext_does_not_leave_the_machine_by_a_proxy():
    with pytest.raises(InputError, match="not a loopback address"):
        GrpcTransport(Trust(), HttpProxy.parse("http://proxy.invalid:3128"))
