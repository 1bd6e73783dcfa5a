from types import SimpleNamespace

import pytest
from cryptography.hazmat.primitives import serialization as s
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, rsa

from peeropt_proto.tls import signatures

KEYS = {
    "P-384": lambda: ec.generate_private_key(ec.SECP384R1()),
    "RSA": lambda: rsa.generate_private_key(65537, 2048),
    "Ed25519": ed25519.Ed25519PrivateKey.generate,
}


@pytest.mark.parametrize("kind", KEYS)
def test_the_keys_of_another_ca_sign_and_verify(monkeypatch, kind):
    key = KEYS[kind]()
    pem = key.private_bytes(s.Encoding.PEM, s.PrivateFormat.PKCS8, s.NoEncryption())
    monkeypatch.setattr(signatures, "verify_chain", lambda *_: key.public_key())
    signer = signatures.CertificateSigner(SimpleNamespace(key=pem, certificate=b""))
    signature = signer.sign(b"this")
    assert signer.flaw("Oslo", b"", b"this", signature) is None
    assert "signature is wrong" in signer.flaw("Oslo", b"", b"that", signature)
