"""From --certs and --insecure to whom a process trusts."""

from pathlib import Path

from peeropt_core.errors import InputError
from peeropt_proto.trust import Trust


def trust_of(certs: Path | None, insecure: bool) -> Trust:
    if certs is None:
        return Trust(insecure=insecure)
    if insecure:
        raise InputError("Give --certs or --insecure, not both.")
    from peeropt_proto.tls.credentials import read_credentials

    return Trust(credentials=read_credentials(certs))
