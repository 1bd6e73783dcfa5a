"""Judging the certificates of others."""

import asyncio

from cryptography import x509
from cryptography.hazmat.primitives.asymmetric.types import CertificatePublicKeyTypes
from cryptography.x509.verification import PolicyBuilder, Store, VerificationError

from peeropt_proto.tls.credentials import Credentials, holder_of
from peeropt_proto.tls.identity import Holder

_RECHECK_SECONDS = 2.0


class Untrusted(Exception):
    """Its text ends a sentence about the other party: "its certificate is revoked"."""


class Caller:
    """The other end of a connection. TLS has verified its chain, but knows of no revocation."""

    def __init__(self, certificate: bytes, own: Credentials) -> None:
        self._certificate, self._own = x509.load_pem_x509_certificate(certificate), own
        self.holder = holder_of(self._certificate)

    def refusal(self) -> str | None:
        if self.holder is None:
            return "the certificate names no agent, analyst or coordinator"
        if self._certificate in self._own.revoked:
            return f"the certificate of {self.holder} is revoked"
        return None

    async def until_revoked(self) -> None:
        while self._certificate not in self._own.revoked:
            await asyncio.sleep(_RECHECK_SECONDS)


def verify_chain(chain: bytes, holder: Holder, own: Credentials) -> CertificatePublicKeyTypes:
    """The public key in `chain`, a tls.crt, if our CA vouches today that it is `holder`'s."""
    roots = Store(x509.load_pem_x509_certificates(own.authority))
    verifier = PolicyBuilder().store(roots).build_server_verifier(x509.DNSName(holder.host_name))
    try:
        certificate, *intermediates = x509.load_pem_x509_certificates(chain)
        path = verifier.verify(certificate, intermediates)
    except (ValueError, x509.InvalidVersion):
        raise Untrusted("its certificate is malformed") from None
    except VerificationError as error:
        raise Untrusted(f"its certificate is not valid for {holder} ({error})") from None
    if any(link in own.revoked for link in path):
        raise Untrusted("its certificate is revoked")
    return certificate.public_key()
