"""From --certs, --insecure and --proxy to whom a process trusts, and how it dials."""

from pathlib import Path

from peeropt_core.errors import InputError
from peeropt_proto.grpc_transport import GrpcTransport
from peeropt_proto.http_proxy import HttpProxy
from peeropt_proto.trust import Trust


def trust_of(certs: Path | None, insecure: bool) -> Trust:
    if certs is None:
        return Trust(insecure=insecure)
    if insecure:
        raise InputError("Give --certs or --insecure, not both.")
    from peeropt_proto.tls.credentials import read_credentials

    return Trust(credentials=read_credentials(certs))


def transport_of(trust: Trust, proxy: str | None) -> GrpcTransport:
    return GrpcTransport(trust, HttpProxy.parse(proxy) if proxy else None)
