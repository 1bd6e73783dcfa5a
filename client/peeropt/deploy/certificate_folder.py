"""The folder that `peeropt certs` keeps: the CA, and a --certs folder for each holder."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from peeropt_core.atomic_files import PARTIAL, locked
from peeropt_core.errors import InputError
from peeropt_core.graphs.spec import check_names
from peeropt_proto.certificate_names import folder_name, title
from peeropt_proto.certificates import Authority, read_credentials
from peeropt_proto.trust import AUTHORITY, CERTIFICATE


@dataclass(frozen=True)
class CertificateFolder:
    path: Path

    def folder(self, name: str | None) -> Path:
        return self.path / ("coordinator" if name is None else f"agents/{folder_name(name)}")

    def issue(self, names: Sequence[str], days: int, *, renew: bool = False) -> dict[Path, bool]:
        """See that the coordinator and each agent have a folder, and say which were made now."""
        if names := tuple(dict.fromkeys(names)):
            check_names(names, "The list of agents")
        with locked(self.path):
            authority, made = self._authority(), {}
            until = datetime.now(UTC) + timedelta(days=days)
            for name in (None, *names):
                folder = self.folder(name)
                made[folder] = renew or not (folder / CERTIFICATE).exists()
                if made[folder]:
                    write_private(folder, authority.issue(name, until))
                elif (own := read_credentials(folder)).name != name:  # the disk ignores case
                    raise InputError(f"{folder} belongs to {title(own.name)}. Use another name.")
                elif flaw := own.flaw():
                    raise InputError(flaw)
        return made

    def _authority(self) -> Authority:
        folder = self.path / "authority"
        if (folder / AUTHORITY).exists():
            return Authority.read(folder)
        if self.folder(None).exists() or (self.path / "agents").exists():
            raise InputError(
                f"{self.path} holds certificates but not their CA. Put {folder} back, "
                "or choose another --out for a new CA."
            )
        authority = Authority.new()
        write_private(folder, authority.files())
        return authority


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
