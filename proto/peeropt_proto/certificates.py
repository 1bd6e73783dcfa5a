"""Making and reading X.509 certificates. Import it late: cryptography is slow to load."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TypeVar

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.asymmetric.types import PrivateKeyTypes
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from peeropt_core.errors import InputError
from peeropt_proto.certificate_names import host_name, name_in, uri_of
from peeropt_proto.trust import AUTHORITY, CERTIFICATE, KEY, Credentials

T = TypeVar("T")

AUTHORITY_KEY = "ca.key"
AUTHORITY_DAYS = 3650
_SKEW = timedelta(days=1)  # a site whose clock is behind must not refuse a new certificate
_MAX_BYTES = 1 << 20
_PEM = serialization.Encoding.PEM
_BOTH_ENDS = [ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH]


@dataclass(frozen=True)
class Authority:
    certificate: x509.Certificate
    key: ec.EllipticCurvePrivateKey

    @classmethod
    def new(cls) -> "Authority":
        key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
        # A name of its own, so that another CA's certificate is refused as that, not as a forgery.
        subject = _subject(f"peeropt CA {x509.random_serial_number() % (1 << 48):012x}")
        certificate = (
            _builder(subject, subject, key, now - _SKEW, now + timedelta(days=AUTHORITY_DAYS))
            .add_extension(x509.BasicConstraints(ca=True, path_length=0), critical=True)
            .add_extension(_usage(authority=True), critical=True)
            .sign(key, hashes.SHA256())
        )
        return cls(certificate, key)

    @classmethod
    def read(cls, folder: Path) -> "Authority":
        _, certificate = _read(folder / AUTHORITY, x509.load_pem_x509_certificate)
        _, key = _read_key(folder / AUTHORITY_KEY, certificate)
        if not isinstance(key, ec.EllipticCurvePrivateKey):
            raise InputError(f"The CA in {folder} is not from peeropt certs. Use its own tools.")
        return cls(certificate, key)

    def files(self) -> dict[str, bytes]:
        return {AUTHORITY_KEY: _key_pem(self.key), AUTHORITY: self.certificate.public_bytes(_PEM)}

    def issue(self, name: str | None, until: datetime) -> dict[str, bytes]:
        """The files of a --certs folder for the agent `name`, or with None for the coordinator."""
        key = ec.generate_private_key(ec.SECP256R1())
        names: list[x509.GeneralName] = [x509.DNSName(host_name(name))]
        if name is not None:
            names.append(x509.UniformResourceIdentifier(uri_of(name)))
        subject = _subject("coordinator" if name is None else f"agent {name}")
        since = min(datetime.now(UTC), until) - _SKEW
        until = min(until, self.certificate.not_valid_after_utc)
        signer = x509.AuthorityKeyIdentifier.from_issuer_public_key(self.key.public_key())
        certificate = (
            _builder(subject, self.certificate.subject, key, since, until)
            .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
            .add_extension(_usage(authority=False), critical=True)
            .add_extension(x509.ExtendedKeyUsage(_BOTH_ENDS), critical=False)
            .add_extension(x509.SubjectAlternativeName(names), critical=False)
            .add_extension(signer, critical=False)
            .sign(self.key, hashes.SHA256())
        )
        return {
            AUTHORITY: self.certificate.public_bytes(_PEM),
            KEY: _key_pem(key),
            CERTIFICATE: certificate.public_bytes(_PEM),
        }


def read_credentials(folder: Path) -> Credentials:
    authority, signers = _read(folder / AUTHORITY, x509.load_pem_x509_certificates)
    pem, certificate = _read(folder / CERTIFICATE, x509.load_pem_x509_certificate)
    return Credentials(
        folder,
        authority,
        pem,
        _read_key(folder / KEY, certificate)[0],
        _holder(certificate, folder / CERTIFICATE),
        (certificate.not_valid_before_utc, certificate.not_valid_after_utc),
        foreign=not any(_signed(certificate, signer) for signer in signers),
    )


def _read(path: Path, parse: Callable[[bytes], T]) -> tuple[bytes, T]:
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_BYTES)
        return data, parse(data)
    except OSError as error:
        cause = error.strerror
    except (ValueError, TypeError, UnsupportedAlgorithm):
        cause = "it is not unencrypted PEM"
    raise InputError(
        f"Cannot read {path}: {cause}. Give a folder as peeropt certs made it, "
        "such as certs/coordinator or certs/agents/NAME."
    )


def _read_key(path: Path, certificate: x509.Certificate) -> tuple[bytes, PrivateKeyTypes]:
    pem, key = _read(path, lambda data: serialization.load_pem_private_key(data, None))
    if key.public_key() != certificate.public_key():
        raise InputError(f"{path} is not the key of the certificate beside it. Copy both anew.")
    return pem, key


def _holder(certificate: x509.Certificate, path: Path) -> str | None:
    for extension in certificate.extensions:
        if isinstance(names := extension.value, x509.SubjectAlternativeName):
            uris = names.get_values_for_type(x509.UniformResourceIdentifier)
            for name in (*map(name_in, uris), None):
                if host_name(name) in names.get_values_for_type(x509.DNSName):
                    return name
    raise InputError(f"{path} names no agent and no coordinator. Make it with peeropt certs.")


def _signed(certificate: x509.Certificate, signer: x509.Certificate) -> bool:
    try:
        certificate.verify_directly_issued_by(signer)
    except (ValueError, TypeError, InvalidSignature):
        return False
    return True


def _subject(text: str) -> x509.Name:
    short = text.encode()[:64].decode(errors="ignore")
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, short)])


def _builder(
    subject: x509.Name,
    issuer: x509.Name,
    key: ec.EllipticCurvePrivateKey,
    since: datetime,
    until: datetime,
) -> x509.CertificateBuilder:
    return x509.CertificateBuilder(
        issuer, subject, key.public_key(), x509.random_serial_number(), since, until
    ).add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)


def _usage(*, authority: bool) -> x509.KeyUsage:
    return x509.KeyUsage(
        digital_signature=not authority,
        key_cert_sign=authority,
        crl_sign=authority,
        content_commitment=False,
        key_encipherment=False,
        data_encipherment=False,
        key_agreement=False,
        encipher_only=False,
        decipher_only=False,
    )


def _key_pem(key: ec.EllipticCurvePrivateKey) -> bytes:
    return key.private_bytes(_PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
