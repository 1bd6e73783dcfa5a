"""The folder that `peeropt certs` keeps: the CA, and a --certs folder for each holder."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives.asymmetric.types import CertificatePublicKeyTypes

from peeropt_core.atomic_files import PARTIAL, locked
from peeropt_core.errors import InputError
from peeropt_core.graphs.spec import check_names
from peeropt_proto.tls.authority import REQUEST, Authority, new_request, requested_key
from peeropt_proto.tls.credentials import (
    AUTHORITY,
    CERTIFICATE,
    KEY,
    REVOCATIONS,
    flaw_of,
    holder_of,
    read_credentials,
)
from peeropt_proto.tls.identity import COORDINATOR, Holder, Role, folder_name
from peeropt_proto.tls.pem_files import read_pem
from peeropt_proto.tls.revocation import Revocations, read_lists


def holders_called(agents: Sequence[str], analysts: Sequence[str] = ()) -> list[Holder]:
    holders = []
    for role, given in ((Role.AGENT, agents), (Role.ANALYST, analysts)):
        if names := tuple(dict.fromkeys(given)):
            check_names(names, f"The list of {role.value}s")
        holders += [Holder(role, name) for name in names]
    return holders


@dataclass(frozen=True)
class CertificateFolder:
    path: Path

    def folder(self, holder: Holder) -> Path:
        if holder == COORDINATOR:
            return self.path / "coordinator"
        return self.path / f"{holder.role.value}s" / folder_name(holder.name)

    def issue(
        self, holders: Sequence[Holder], days: int, *, renew: bool = False
    ) -> dict[Path, bool]:
        """See that the coordinator and each holder have a folder, and say which were made now."""
        with locked(self.path):
            authority, made = self._authority(), {}
            for holder in (COORDINATOR, *holders):
                folder, held = self.folder(holder), self._certificate(holder)
                made[folder] = renew or held is None
                if not made[folder]:
                    self._check_kept(folder)
                elif held is not None and (folder / REQUEST).exists():  # its holder has the key
                    self._certify(authority, holder, held.public_key(), days)
                else:
                    self._hand_out(holder, authority.issue(holder, _after(days)))
        return made

    def request(self, holder: Holder) -> Path:
        """At a site: make its key, and give the file to send to the CA."""
        folder = self.folder(holder)
        if (folder / KEY).exists():
            raise InputError(f"{folder} already holds a key. Choose another --out for a new one.")
        write_private(folder, new_request(holder))
        return folder / REQUEST

    def sign(self, holder: Holder, request: Path, days: int) -> Path:
        """Certify a holder's own key, and give the folder of files to send back."""
        key, folder = requested_key(request, holder), self.folder(holder)
        with locked(self.path):
            authority = self._authority()
            if self._certificate(holder) is None and (folder / KEY).exists():
                raise InputError(f"{folder} holds a private key. Choose the CA's folder as --out.")
            self._certify(authority, holder, key, days)
            write_private(folder, {REQUEST: request.read_bytes()})
            (folder / KEY).unlink(missing_ok=True)  # of a certificate that this one replaces
        return folder

    def revoke(self, holders: Sequence[Holder]) -> Path:
        """Revoke every certificate that they were given, and give the coordinator's new list."""
        with locked(self.path):
            authority, serials = Authority.read(self._own), []
            for holder in holders:
                if not (given := self._given_to(holder)):
                    raise InputError(
                        f"{self.path} knows of no certificate for {holder}. Check the name, "
                        f"or put its {CERTIFICATE} back into {self.folder(holder)}."
                    )
                serials += [certificate.serial_number for certificate in given]
            earlier = [entry for one in read_lists(self._own / REVOCATIONS) for entry in one]
            files = {REVOCATIONS: authority.revocation_list(earlier, serials)}
            for path in (*self.path.glob(f"*/{AUTHORITY}"), *self.path.glob(f"*/*/{AUTHORITY}")):
                write_private(path.parent, files)
        return self.folder(COORDINATOR) / REVOCATIONS

    @property
    def _own(self) -> Path:
        return self.path / "authority"

    def _authority(self) -> Authority:
        if (self._own / AUTHORITY).exists():
            return Authority.read(self._own)
        if any((self.path / name).exists() for name in ("coordinator", "agents", "analysts")):
            raise InputError(
                f"{self.path} holds certificates but not their CA. Put {self._own} back, "
                "or choose another --out for a new CA."
            )
        authority = Authority.new()
        write_private(self._own, authority.files())
        return authority

    def _certificate(self, holder: Holder) -> x509.Certificate | None:
        path = self.folder(holder) / CERTIFICATE
        if not path.exists():
            return None
        certificate = _read_certificate(path)
        if (owner := holder_of(certificate)) != holder:  # the disk ignores case
            raise InputError(f"{path.parent} belongs to {owner or 'nobody'}. Use another name.")
        return certificate

    def _check_kept(self, folder: Path) -> None:
        if not (folder / REQUEST).exists():
            read_credentials(folder)
        chain, authority = (
            read_pem(folder / name, x509.load_pem_x509_certificates)[0]
            for name in (CERTIFICATE, AUTHORITY)
        )
        if flaw := flaw_of(folder, chain, authority, Revocations(self._own / REVOCATIONS)):
            raise InputError(flaw)

    def _given_to(self, holder: Holder) -> list[x509.Certificate]:
        recorded = map(_read_certificate, (self._own / "issued").glob("*.crt"))
        found = [*recorded, self._certificate(holder)]
        return [one for one in found if one is not None and holder_of(one) == holder]

    def _certify(
        self, authority: Authority, holder: Holder, key: CertificatePublicKeyTypes, days: int
    ) -> None:
        revoked = Revocations(self._own / REVOCATIONS)
        if any(one in revoked and one.public_key() == key for one in self._given_to(holder)):
            raise InputError(
                f"That key of {holder} is revoked. Have a new one made with peeropt certs "
                "--request, and give its request to --sign."
            )
        self._hand_out(holder, authority.certify(holder, key, _after(days)))

    def _hand_out(self, holder: Holder, files: dict[str, bytes]) -> None:
        """The CA keeps a copy of each certificate, so that it can revoke one that was replaced."""
        folder = self.folder(holder)
        replaced = [path.read_bytes() for path in folder.glob(CERTIFICATE)]
        for pem in (*replaced, files[CERTIFICATE]):
            serial = x509.load_pem_x509_certificate(pem).serial_number
            write_private(self._own / "issued", {f"{serial:x}.crt": pem})
        if (revocations := self._own / REVOCATIONS).exists():
            files = {REVOCATIONS: revocations.read_bytes(), **files}
        write_private(folder, files)


def _after(days: int) -> datetime:
    return datetime.now(UTC) + timedelta(days=days)


def _read_certificate(path: Path) -> x509.Certificate:
    return read_pem(path, x509.load_pem_x509_certificate)[1]


def write_private(folder: Path, files: Mapping[str, bytes]) -> None:
    """Each file is whole or absent, and at no moment can anyone but its owner read it."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        for name, data in files.items():
            partial = folder / (name + PARTIAL)
            partial.unlink(missing_ok=True)
            descriptor = os.open(partial, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
            with os.fdopen(descriptor, "wb") as file:
                file.write(data)
                file.flush()
                os.fsync(descriptor)
            partial.replace(folder / name)
    except OSError as error:
        raise InputError(f"Cannot write in {folder}: {error.strerror}.") from None
