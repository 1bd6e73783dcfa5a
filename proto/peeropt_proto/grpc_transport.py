"""The transport on grpc.aio."""

import asyncio
import errno
import hmac
import logging
import os
import re
import socket
from collections import defaultdict
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager, closing
from ssl import SSLContext
from typing import Any
from urllib.parse import unquote

import grpc

from peeropt_core.errors import InputError
from peeropt_proto.address import Address
from peeropt_proto.first_completed import first_completed
from peeropt_proto.grpc_stream import GrpcStream
from peeropt_proto.health import health_service
from peeropt_proto.http_proxy import HttpProxy, ProxyFailure
from peeropt_proto.tls.identity import Holder
from peeropt_proto.transport import Broken, Handler, Rejected, Route, Stream, in_greeting_time
from peeropt_proto.trust import Trust

log = logging.getLogger("peeropt.transport")

_SECRET = "peeropt-secret"
# A link's is above a chunk, so that an oversized frame reaches our own check and is logged: gRPC
# ends the stream without a reason. Schemas carry ids and vocabularies, so they may be large.
_LIMITS = dict.fromkeys(Route, 64 << 20) | dict.fromkeys([Route.LINK, Route.RELAY], 16 << 20)
# Dials that failed in these ways never got as far as a handshake.
_UNREACHED = re.compile("refused|resolv|unreachable|no route|timeout|timed out|deadline", re.I)

# gRPC's own threads answer pings, so a busy process stays alive and a frozen one is seen in 10 s.
_CONNECTION: list[tuple[str, int | str]] = [
    ("grpc.keepalive_time_ms", 3000),
    ("grpc.http2.ping_timeout_ms", 7000),
    # It times no ping out. It is how long Linux lets a socket stay full, which keeps a ping in.
    ("grpc.keepalive_timeout_ms", 12_000),
    ("grpc.keepalive_permit_without_calls", 1),
    ("grpc.http2.max_pings_without_data", 0),
    # gRPC would size its window with pings that go out amid data, and time out behind a slow link.
    ("grpc.http2.bdp_probe", 0),
    ("grpc.http2.lookahead_bytes", 8 << 20),  # the fixed window that takes its place
]
_SERVER = [
    *_CONNECTION,
    ("grpc.so_reuseport", 0),  # or two servers would share a port without a word
    ("grpc.http2.min_ping_interval_without_data_ms", 1000),
    ("grpc.http2.max_ping_strikes", 0),
]
_CHANNEL = [
    *_CONNECTION,
    # Each attempt gets its own connection, with a fresh look-up and no inherited back-off.
    ("grpc.use_local_subchannel_pool", 1),
    ("grpc.min_reconnect_backoff_ms", 5000),  # despite its name, the time allowed to connect
    ("grpc.enable_retries", 0),
    ("grpc.service_config_disable_resolution", 1),
]


class GrpcTransport:
    def __init__(self, trust: Trust, proxy: HttpProxy | None = None) -> None:
        """With a proxy, every connection that this end opens goes through it."""
        # gRPC has no options for these. Its own resolver misses the names of a VPN or split DNS.
        os.environ.setdefault("GRPC_DNS_RESOLVER", "native")
        if proxy is not None:
            trust.check(proxy.address)
            os.environ.setdefault("no_grpc_proxy", "")  # or no_proxy would overrule the operator
        self._trust, self._proxy = trust, proxy
        self._tunnel_contexts: dict[bool, SSLContext] = {}

    @asynccontextmanager
    async def serve(self, address: str, handlers: Mapping[Route, Handler]) -> AsyncIterator[str]:
        wanted = Address.parse(address)
        self._trust.check(wanted)
        _check_free(wanted)
        limit = max(_LIMITS[route] for route in handlers)
        server = grpc.aio.server(options=[*_SERVER, ("grpc.max_receive_message_length", limit)])
        services: dict[str, dict[str, Any]] = defaultdict(dict)
        for route, handler in handlers.items():
            _, service, method = route.value.split("/")
            services[service][method] = grpc.stream_stream_rpc_method_handler(self._admit(handler))
        server.add_generic_rpc_handlers(
            [grpc.method_handlers_generic_handler(*service) for service in services.items()]
        )
        if self._trust.secret is None:  # a local run has no operator to ask
            server.add_generic_rpc_handlers([health_service(services)])
        try:
            if own := self._trust.credentials:
                pairs = [(own.key, own.certificate)]
                tls = grpc.ssl_server_credentials(pairs, own.authority, require_client_auth=True)
                port = server.add_secure_port(str(wanted), tls)
            else:
                port = server.add_insecure_port(str(wanted))
        except RuntimeError:
            raise InputError(f"Cannot listen on {wanted}. Choose another address.") from None
        await server.start()
        try:
            yield str(wanted._replace(port=port))
        finally:
            await server.stop(0.2)

    def _admit(self, handler: Handler) -> Any:
        async def serve_call(requests: object, context: Any) -> None:
            host = unquote(context.peer()).partition(":")[2].rpartition(":")[0].strip("[]")
            if self._trust.secret is not None:
                offered = dict(context.invocation_metadata() or ()).get(_SECRET, "")
                if not hmac.compare_digest(offered.encode(), self._trust.secret.encode()):
                    log.warning("Refused a stranger at %s: it lacks this run's secret.", host)
                    await context.abort(grpc.StatusCode.UNAUTHENTICATED, "this run is private")
            if self._trust.credentials is None:
                with closing(GrpcStream(context, host, None)) as stream:
                    await handler(stream)
                return
            from peeropt_proto.tls.chain import Caller

            caller = Caller(context.auth_context()["x509_pem_cert"][0], self._trust.credentials)
            if reason := caller.refusal():
                log.warning("Refused a peer at %s: %s.", host, reason)
                await context.abort(grpc.StatusCode.UNAUTHENTICATED, f"it says that {reason}.")
            with closing(GrpcStream(context, host, caller.holder)) as stream:
                await first_completed(handler(stream), caller.until_revoked())

        return serve_call

    @asynccontextmanager
    async def dial(self, address: str, route: Route, name: str | None) -> AsyncIterator[Stream]:
        target, own = Address.parse(address), self._trust.credentials
        if not self._trust.allows(target):
            raise Rejected("it is not on loopback. Give --certs for mutual TLS, or --insecure.")
        options = [*_CHANNEL, ("grpc.max_receive_message_length", _LIMITS[route])]
        # The usual variables would capture even a connection to loopback.
        proxy = self._proxy
        options.append(("grpc.http_proxy", proxy.url) if proxy else ("grpc.enable_http_proxy", 0))
        wanted = Holder.listening(name)
        if own is None:
            channel = grpc.aio.insecure_channel(f"dns:///{target}", options)
        else:
            tls = grpc.ssl_channel_credentials(own.authority, own.key, own.certificate)
            options.append(("grpc.ssl_target_name_override", wanted.host_name))
            channel = grpc.aio.secure_channel(f"dns:///{target}", tls, options)
        metadata = ((_SECRET, self._trust.secret),) if self._trust.secret else ()
        try:
            async with channel:
                call: Any = channel.stream_stream(route.value)(metadata=metadata)
                stream = GrpcStream(call, target.host, wanted if own else None)
                try:
                    yield stream
                except Broken as error:
                    if self._trust.secret or not self._worth_asking_why(channel, error):
                        raise
                    raise _Unanswered(*error.args) from None
                finally:
                    stream.close()
                    call.cancel()
        except _Unanswered as error:
            from peeropt_proto.tls.diagnosis import diagnose

            try:
                cause = await asyncio.to_thread(diagnose, target, wanted, own, proxy)
            except ProxyFailure as failure:
                raise Broken(str(failure)) from None
            raise Rejected(cause) if cause else Broken(*error.args) from None

    def _worth_asking_why(self, channel: grpc.aio.Channel, error: Broken) -> bool:
        never_ready = channel.get_state() is grpc.ChannelConnectivity.TRANSIENT_FAILURE
        return never_ready and (self._proxy is not None or not _UNREACHED.search(str(error)))

    async def secure(self, carrier: Stream, name: str, *, client: bool) -> Stream:
        if (own := self._trust.credentials) is None:
            return carrier
        from peeropt_proto.tls_tunnel import Tunnel, tunnel_context

        if client not in self._tunnel_contexts:
            try:
                self._tunnel_contexts[client] = tunnel_context(own, client=client)
            except OSError as error:
                raise Broken(f"cannot load the key in {own.folder}: {error.strerror}") from None
        tunnel = Tunnel(carrier, self._tunnel_contexts[client])
        await in_greeting_time(tunnel.shake_hands(Holder.listening(name), own))
        return tunnel


class _Unanswered(Exception):
    """Carries a failed dial out of its channel, which would dial again while we ask why."""


def _check_free(address: Address) -> None:
    """gRPC does not say why it cannot bind, and is content with one of a name's addresses."""
    try:
        found = socket.getaddrinfo(address.host, address.port, type=socket.SOCK_STREAM)
        for family, kind, _, _, where in found[:1]:
            with socket.socket(family, kind) as probe:
                probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
                probe.bind(where)
    except OSError as error:
        cause = "the port is in use" if error.errno == errno.EADDRINUSE else error.strerror
        raise InputError(f"Cannot listen on {address}: {cause}. Choose another address.") from None
