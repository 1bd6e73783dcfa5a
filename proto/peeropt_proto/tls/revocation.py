"""The certificates that a folder's ca.crl revokes."""

import logging
import re
from pathlib import Path

from cryptography import x509

from peeropt_core.errors import InputError
from peeropt_proto.tls.pem_files import read_pem

log = logging.getLogger("peeropt.transport")

_ONE_LIST = re.compile(b"-----BEGIN X509 CRL-----.*?-----END X509 CRL-----", re.DOTALL)


def read_lists(path: Path) -> list[x509.CertificateRevocationList]:
    """A file may hold one list for each CA of a chain. An absent file revokes nothing."""

    def parse(data: bytes) -> list[x509.CertificateRevocationList]:
        return [x509.load_pem_x509_crl(pem) for pem in _ONE_LIST.findall(data) or [data]]

    return read_pem(path, parse, "Copy it anew from the CA.")[1] if path.exists() else []


class Revocations:
    """Follows the file as it changes, and forgets nothing while the process lives.

    The operator put the file beside ca.crt, so it is believed as that is, without a signature.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._revoked: set[tuple[x509.Name, int]] = set()
        self._version = self._present_version()
        self._read()

    def __contains__(self, certificate: x509.Certificate) -> bool:
        if (version := self._present_version()) != self._version:
            self._version = version
            try:
                self._read()
            except InputError as error:
                log.warning("%s The earlier revocations still hold.", error)
        return (certificate.issuer, certificate.serial_number) in self._revoked

    def _read(self) -> None:
        for entries in read_lists(self._path):
            self._revoked.update((entries.issuer, entry.serial_number) for entry in entries)

    def _present_version(self) -> tuple[int, int, int] | None:
        try:
            status = self._path.stat()
        except OSError:
            return None
        return status.st_ino, status.st_mtime_ns, status.st_size
