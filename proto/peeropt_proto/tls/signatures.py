"""Signing with an agent's certificate, for statements that reach others through third parties."""

from typing import Any

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric import ec, padding, rsa
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.serialization import load_pem_private_key

from peeropt_proto.tls.chain import Untrusted, verify_chain
from peeropt_proto.tls.credentials import Credentials
from peeropt_proto.tls.identity import Holder, Role


class CertificateSigner:
    """A `peeropt_core.masking.party.Signer`."""

    def __init__(self, own: Credentials) -> None:
        self._own = own
        self._key: Any = load_pem_private_key(own.key, None)
        self.certificate = own.certificate

    def sign(self, statement: bytes) -> bytes:
        return bytes(self._key.sign(statement, *_scheme(self._key.public_key())))

    def flaw(self, name: str, certificate: bytes, statement: bytes, signature: bytes) -> str | None:
        if not signature:
            return "it is not signed"
        try:
            key: Any = verify_chain(certificate, Holder(Role.AGENT, name), self._own)
            key.verify(signature, statement, *_scheme(key))
        except Untrusted as error:
            return str(error)
        except InvalidSignature:
            return "its signature is wrong, or is for another job or epoch"
        return None


def _scheme(key: object) -> tuple[object, ...]:
    """The further arguments of `sign` and `verify`. A CA of one's own may issue any kind of key."""
    if isinstance(key, ec.EllipticCurvePublicKey):
        return (ec.ECDSA(SHA256()),)
    if isinstance(key, rsa.RSAPublicKey):
        return padding.PSS(padding.MGF1(SHA256()), padding.PSS.DIGEST_LENGTH), SHA256()
    return ()
