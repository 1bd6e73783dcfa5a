"""Mutual TLS between two transports, over real sockets."""

import asyncio
import socket
from datetime import UTC, datetime, timedelta
from itertools import count

import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from hypothesis import given
from hypothesis import strategies as st

from peeropt.deploy.certificate_folder import write_private
from peeropt_core.errors import InputError
from peeropt_proto.grpc_transport import GrpcTransport
from peeropt_proto.tls.authority import Authority
from peeropt_proto.tls.credentials import read_credentials
from peeropt_proto.tls.identity import Holder, Role, folder_name
from peeropt_proto.transport import Broken, Rejected, Route
from peeropt_proto.trust import Trust

OURS, THEIRS = Authority.new(), Authority.new()
NAMES = ["New York", "coordinator", "*", "coordinator.peeropt.invalid", "東" * 100, "a%20b", "a b"]


@pytest.fixture
def holder(tmp_path):
    folders = (tmp_path / str(number) for number in count())

    def make(name, authority=OURS, days=1, **replaced):
        who = name if isinstance(name, Holder) else Holder.listening(name)
        files = authority.issue(who, datetime.now(UTC) + timedelta(days=days))
        write_private(folder := next(folders), files | replaced)
        return Trust(credentials=read_credentials(folder))

    return make


def call(server, client, name, listen="127.0.0.1:0"):
    """The NAMES as which the server would let the client speak."""

    async def answer(stream):
        await stream.read()
        await stream.write("\n".join(filter(stream.is_from, NAMES)).encode())

    async def both():
        async with (
            GrpcTransport(server).serve(listen, {Route.LINK: answer}) as address,
            GrpcTransport(client).dial(address, Route.LINK, name) as stream,
        ):
            await stream.write(b"who am I?")
            return (await stream.read()).decode().splitlines()

    return asyncio.run(both())


@pytest.mark.parametrize("name", NAMES)
def test_a_certificate_speaks_for_its_own_name_and_no_other(holder, name):
    assert holder(name).credentials.holder.name == name
    assert call(holder(name), holder(name), name) == [name]


def test_the_coordinators_certificate_speaks_for_no_agent(holder):
    assert call(holder(None), holder(None), None) == []


def test_an_analysts_certificate_speaks_for_no_agent_and_passes_for_no_listener(holder):
    analyst = holder(Holder(Role.ANALYST, "a b"))
    assert call(holder(None), analyst, None) == []
    with pytest.raises(Rejected, match="for another name"):
        call(analyst, holder("New York"), "a b")


@pytest.mark.parametrize("host", ["localhost", "[::1]", "127.0.0.2"])
def test_a_certificate_holds_at_any_address(holder, host):
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        socket.create_server((host.strip("[]"), 0), family=family).close()
    except OSError:
        pytest.skip(f"this machine has no {host}")
    assert call(holder(None), holder("a b"), None, f"{host}:0") == ["a b"]


@pytest.mark.parametrize(
    ("listener", "wanted"),
    [("coordinator", None), ("coordinator.peeropt.invalid", None), (None, "a b"), ("*", "a b")],
)
def test_a_listener_cannot_pose_as_another(holder, listener, wanted):
    with pytest.raises(Rejected, match="for another name"):
        call(holder(listener), holder("New York"), wanted)


def test_a_bad_listener_is_refused_with_the_cause(holder):
    for listener, cause in [
        (holder(None, THEIRS), "its certificate is from another CA"),
        (holder(None, days=-1), "its certificate has expired"),
        (Trust(), "it has no certificate"),
    ]:
        with pytest.raises(Rejected, match=cause):
            call(listener, holder("a b"), None)


def test_a_bad_dialler_is_refused_and_learns_the_cause(holder):
    for dialler, cause in [
        (holder("a b", THEIRS, **{"ca.crt": OURS.files()["ca.crt"]}), "from another CA than"),
        (holder("a b", days=-1), "expired on"),
        (Trust(), "this end has no certificate"),
    ]:
        with pytest.raises(Rejected, match=cause):
            call(holder(None), dialler, None)


def test_a_listener_that_is_not_up_yet_is_not_a_matter_of_trust(holder):
    async def dial(address):
        async with GrpcTransport(holder("a b")).dial(address, Route.LINK, None) as stream:
            await stream.read()

    with socket.socket() as closed, pytest.raises(Broken) as caught:
        closed.bind(("127.0.0.1", 0))
        asyncio.run(dial("{}:{}".format(*closed.getsockname())))
    assert not isinstance(caught.value, Rejected)


def test_plaintext_stays_on_loopback_unless_insecure():
    with pytest.raises(InputError, match="--certs"):
        call(Trust(), Trust(), None, "0.0.0.0:0")
    with pytest.raises(Rejected, match="not on loopback"):
        call(Trust(insecure=True), Trust(), None, "0.0.0.0:0")


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"tls.key": OURS.files()["ca.key"]}, "not the key"),
        ({"tls.crt": b"\xff"}, "not unencrypted PEM"),
        ({"ca.crt": b""}, "not unencrypted PEM"),
        ({"tls.crt": OURS.files()["ca.crt"], "tls.key": OURS.files()["ca.key"]}, "names no agent"),
    ],
)
def test_damaged_credentials_are_refused(holder, files, cause):
    with pytest.raises(InputError, match=cause):
        holder("a b", **files)


def test_the_health_service_answers_under_tls(holder):
    trust = holder(None)
    own = trust.credentials
    tls = grpc.ssl_channel_credentials(own.authority, own.key, own.certificate)
    options = [
        ("grpc.ssl_target_name_override", "coordinator.peeropt.invalid"),
        ("grpc.enable_http_proxy", 0),
    ]

    async def check(service):
        async with (
            GrpcTransport(trust).serve("127.0.0.1:0", {Route.STATUS: None}) as address,
            grpc.aio.secure_channel(address, tls, options) as channel,
        ):
            request = health_pb2.HealthCheckRequest(service=service)
            return (await health_pb2_grpc.HealthStub(channel).Check(request)).status

    for service in ("", "peeropt.v1.Coordinator"):
        assert asyncio.run(check(service)) == health_pb2.HealthCheckResponse.SERVING
    with pytest.raises(grpc.RpcError, match="NOT_FOUND"):
        asyncio.run(check("peeropt.v1.Peer"))


@given(st.lists(st.text("./%2F-$:~ 東", min_size=1, max_size=100), unique=True))
def test_every_name_gets_a_harmless_folder_of_its_own(names):
    folders = [folder_name(name) for name in names]
    assert len(set(folders)) == len(names)
    for folder in folders:
        assert folder[0] not in ".-" and not set(folder) & set("/$:") and len(folder.encode()) < 256
