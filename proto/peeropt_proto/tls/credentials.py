"""One process's side of mutual TLS, as its --certs folder holds it."""

import ssl
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import InvalidSignature

from peeropt_core.errors import InputError
from peeropt_proto.tls.identity import COORDINATOR, Holder, Role
from peeropt_proto.tls.pem_files import read_key, read_pem
from peeropt_proto.tls.revocation import Revocations

# Named as in a Kubernetes TLS secret.
AUTHORITY, CERTIFICATE, KEY, REVOCATIONS = "ca.crt", "tls.crt", "tls.key", "ca.crl"


@dataclass(frozen=True)
class Credentials:
    folder: Path
    authority: bytes
    certificate: bytes  # the holder's own, and then those of any intermediate CAs
    key: bytes = field(repr=False)
    holder: Holder
    revoked: Revocations

    def require(self, role: Role) -> None:
        if self.holder.role is not role:
            raise InputError(
                f"{self.folder} holds the certificate of {self.holder}. "
                f"Give the {role.value}'s own."
            )

    def flaw(self) -> str | None:
        """Why others will refuse it."""
        return flaw_of(self.folder, self.certificate, self.authority, self.revoked)

    def ssl_context(self, *, client: bool) -> ssl.SSLContext:
        """For the handshakes that gRPC does not make. The ssl module reads a key from a file."""
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT if client else ssl.PROTOCOL_TLS_SERVER)
        context.verify_mode = ssl.CERT_REQUIRED
        context.load_verify_locations(cadata=self.authority.decode("ascii", "ignore"))
        context.load_cert_chain(self.folder / CERTIFICATE, self.folder / KEY)
        return context


def read_credentials(folder: Path) -> Credentials:
    authority, _ = read_pem(folder / AUTHORITY, x509.load_pem_x509_certificates)
    pem, (certificate, *_) = read_pem(folder / CERTIFICATE, x509.load_pem_x509_certificates)
    key, _ = read_key(folder / KEY, certificate)
    if (holder := holder_of(certificate)) is None:
        raise InputError(
            f"{folder / CERTIFICATE} names no agent, analyst or coordinator. "
            "Make it with peeropt certs."
        )
    return Credentials(folder, authority, pem, key, holder, Revocations(folder / REVOCATIONS))


def holder_of(signed: x509.Certificate | x509.CertificateSigningRequest) -> Holder | None:
    for extension in signed.extensions:
        if isinstance(names := extension.value, x509.SubjectAlternativeName):
            uris = names.get_values_for_type(x509.UniformResourceIdentifier)
            for holder in (*map(Holder.from_uri, uris), COORDINATOR):
                if holder and holder.host_name in names.get_values_for_type(x509.DNSName):
                    return holder
    return None


def flaw_of(folder: Path, chain: bytes, authority: bytes, revoked: Revocations) -> str | None:
    """The usual mistakes, in words for the folder's owner. It is TLS that judges the chain."""
    path, now = folder / CERTIFICATE, datetime.now(UTC)
    certificates = x509.load_pem_x509_certificates(chain)
    roots = x509.load_pem_x509_certificates(authority)
    if not any(_signed(certificate, root) for certificate in certificates for root in roots):
        return f"{path} is from another CA than the {AUTHORITY} beside it. Copy both anew."
    since, until = certificates[0].not_valid_before_utc, certificates[0].not_valid_after_utc
    if now > until:
        return f"{path} expired on {until:%Y-%m-%d %H:%M} UTC. Renew it with peeropt certs --renew."
    if now < since:
        return f"{path} is not valid until {since:%Y-%m-%d %H:%M} UTC. Check the clock."
    if certificates[0] in revoked:
        return f"{path} is revoked. Replace it with peeropt certs --renew."
    return None


def _signed(certificate: x509.Certificate, signer: x509.Certificate) -> bool:
    try:
        certificate.verify_directly_issued_by(signer)
    except (ValueError, TypeError, InvalidSignature):
        return False
    return True
