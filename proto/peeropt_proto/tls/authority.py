"""The CA: it signs certificates and the list of those that are revoked."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.asymmetric.types import CertificatePublicKeyTypes
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from peeropt_core.errors import InputError
from peeropt_proto.tls.credentials import AUTHORITY, CERTIFICATE, KEY, holder_of
from peeropt_proto.tls.identity import COORDINATOR, Holder
from peeropt_proto.tls.pem_files import read_key, read_pem

AUTHORITY_KEY, REQUEST = "ca.key", "tls.csr"
AUTHORITY_DAYS = 3650
_SKEW = timedelta(days=1)  # a site whose clock is behind must not refuse a new certificate
_PEM = serialization.Encoding.PEM
_BOTH_ENDS = [ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH]


@dataclass(frozen=True)
class Authority:
    certificate: x509.Certificate
    key: ec.EllipticCurvePrivateKey

    @classmethod
    def new(cls) -> "Authority":
        key, now = _new_key(), datetime.now(UTC)
        # A name of its own, so that another CA's certificate is refused as that, not as a forgery.
        subject = _subject(f"peeropt CA {x509.random_serial_number() % (1 << 48):012x}")
        until = now + timedelta(days=AUTHORITY_DAYS)
        certificate = (
            _builder(subject, subject, key.public_key(), now - _SKEW, until)
            .add_extension(x509.BasicConstraints(ca=True, path_length=0), critical=True)
            .add_extension(_usage(authority=True), critical=True)
            .sign(key, hashes.SHA256())
        )
        return cls(certificate, key)

    @classmethod
    def read(cls, folder: Path) -> "Authority":
        _, certificate = read_pem(folder / AUTHORITY, x509.load_pem_x509_certificate)
        _, key = read_key(folder / AUTHORITY_KEY, certificate)
        if not isinstance(key, ec.EllipticCurvePrivateKey):
            raise InputError(f"The CA in {folder} is not from peeropt certs. Use its own tools.")
        return cls(certificate, key)

    def files(self) -> dict[str, bytes]:
        return {AUTHORITY_KEY: _key_pem(self.key), AUTHORITY: self.certificate.public_bytes(_PEM)}

    def issue(self, holder: Holder, until: datetime) -> dict[str, bytes]:
        """The files of a --certs folder, with a new key."""
        key = _new_key()
        return {KEY: _key_pem(key), **self.certify(holder, key.public_key(), until)}

    def certify(
        self, holder: Holder, key: CertificatePublicKeyTypes, until: datetime
    ) -> dict[str, bytes]:
        """The files of a --certs folder but for the key, which its holder keeps."""
        since = min(datetime.now(UTC), until) - _SKEW
        until = min(until, self.certificate.not_valid_after_utc)
        certificate = (
            _builder(_subject_of(holder), self.certificate.subject, key, since, until)
            .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
            .add_extension(_usage(authority=False), critical=True)
            .add_extension(x509.ExtendedKeyUsage(_BOTH_ENDS), critical=False)
            .add_extension(_names_of(holder), critical=False)
            .add_extension(self._identifier(), critical=False)
            .sign(self.key, hashes.SHA256())
        )
        return {
            AUTHORITY: self.certificate.public_bytes(_PEM),
            CERTIFICATE: certificate.public_bytes(_PEM),
        }

    def revocation_list(
        self, earlier: Iterable[x509.RevokedCertificate], serials: Iterable[int]
    ) -> bytes:
        now = datetime.now(UTC)
        entries = {n: x509.RevokedCertificateBuilder(n, now).build() for n in serials}
        entries |= {entry.serial_number: entry for entry in earlier}
        builder = (
            x509.CertificateRevocationListBuilder()
            .issuer_name(self.certificate.subject)
            .last_update(now - _SKEW)
            .next_update(self.certificate.not_valid_after_utc)
            .add_extension(self._identifier(), critical=False)
            .add_extension(x509.CRLNumber(len(entries)), critical=False)  # lists only grow
        )
        for entry in entries.values():
            builder = builder.add_revoked_certificate(entry)
        return builder.sign(self.key, hashes.SHA256()).public_bytes(_PEM)

    def _identifier(self) -> x509.AuthorityKeyIdentifier:
        return x509.AuthorityKeyIdentifier.from_issuer_public_key(self.key.public_key())


def new_request(holder: Holder) -> dict[str, bytes]:
    """A key, and the request to certify it, which is all that the CA needs to see."""
    key = _new_key()
    request = (
        x509.CertificateSigningRequestBuilder(_subject_of(holder))
        .add_extension(_names_of(holder), critical=False)
        .sign(key, hashes.SHA256())
    )
    return {KEY: _key_pem(key), REQUEST: request.public_bytes(_PEM)}


def requested_key(path: Path, holder: Holder) -> CertificatePublicKeyTypes:
    """The CA's operator says whom a request is for: its sender could claim any name and role."""
    remedy = f"Give a {REQUEST} from peeropt certs --request."
    _, request = read_pem(path, x509.load_pem_x509_csr, remedy)
    if not request.is_signature_valid:
        raise InputError(f"{path} was changed after it was made. Have it sent again.")
    if (claimed := holder_of(request)) != holder:
        raise InputError(f"{path} is a request for {claimed or 'nobody'}, not for {holder}.")
    return request.public_key()


def _new_key() -> ec.EllipticCurvePrivateKey:
    return ec.generate_private_key(ec.SECP256R1())


def _names_of(holder: Holder) -> x509.SubjectAlternativeName:
    names: list[x509.GeneralName] = [x509.DNSName(holder.host_name)]
    if holder != COORDINATOR:
        names.append(x509.UniformResourceIdentifier(holder.uri))
    return x509.SubjectAlternativeName(names)


def _subject_of(holder: Holder) -> x509.Name:
    return _subject(f"{holder.role.value} {holder.name}".strip())


def _subject(text: str) -> x509.Name:
    short = text.encode()[:64].decode(errors="ignore")
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, short)])


def _builder(
    subject: x509.Name,
    issuer: x509.Name,
    key: CertificatePublicKeyTypes,
    since: datetime,
    until: datetime,
) -> x509.CertificateBuilder:
    return x509.CertificateBuilder(
        issuer, subject, key, x509.random_serial_number(), since, until
    ).add_extension(x509.SubjectKeyIdentifier.from_public_key(key), critical=False)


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
