"""An agent's checkpoints: an .npz of its snapshot and a header, then a SHA-256 of all that."""

import hashlib
import io
import logging
import re
from typing import NamedTuple

import msgspec
import numpy as np

from peeropt_core.atomic_files import PARTIAL, Folder, store
from peeropt_core.errors import InputError, RunError
from peeropt_core.format_versions import decode_versioned
from peeropt_core.solver.loop import Snapshot

log = logging.getLogger("peeropt.agent")

FORMAT = 1
_NAME = re.compile(r"checkpoint-(\d+)-(\d+)\.ckpt")
_DIGEST = hashlib.sha256().digest_size


class Key(NamedTuple):
    """Within an era the run is deterministic, so a key has the same contents in every epoch."""

    era: int
    iteration: int

    @property
    def file(self) -> str:
        return f"checkpoint-{self.era:04d}-{self.iteration:012d}.ckpt"


class Owner(msgspec.Struct, frozen=True):
    run: int
    rank: int
    job: str  # digest
    data: str  # digest


class _Header(msgspec.Struct):
    format: int
    owner: Owner
    key: Key


class Checkpoints:
    def __init__(self, folder: Folder, owner: Owner) -> None:
        self._folder = folder
        self._owner = owner

    def at_rank(self, rank: int) -> "Checkpoints":
        return Checkpoints(self._folder, msgspec.structs.replace(self._owner, rank=rank))

    def save(self, era: int, snapshot: Snapshot) -> None:
        key = Key(era, snapshot.iteration)
        header = np.frombuffer(msgspec.json.encode(_Header(FORMAT, self._owner, key)), np.uint8)
        buffer = io.BytesIO()
        np.savez(buffer, header=header, **snapshot.arrays)  # type: ignore[arg-type]
        buffer.write(hashlib.sha256(buffer.getbuffer()).digest())
        store(self._folder, key.file, buffer.getvalue())

    def inventory(self) -> list[Key]:
        """The sound checkpoints of this run, oldest first."""
        return [key for key in self._keys() if self._open(key) is not None]

    def load(self, key: Key) -> Snapshot | None:
        """None if it has been damaged since the inventory."""
        if (archive := self._open(key)) is None:
            return None
        try:
            arrays = {name: archive[name] for name in archive.files if name != "header"}
        except ValueError:
            raise RunError("An algorithm's state may hold only arrays and numbers.") from None
        return Snapshot(key.iteration, arrays)

    def remove(self, key: Key) -> None:
        self._folder.remove(key.file)

    def prune(self, before: Key | None = None) -> None:
        """Delete those older than `before`, or all."""
        for key in self._keys():
            if before is None or key < before:
                self.remove(key)
        for name in self._folder.names():
            if name.startswith("checkpoint-") and name.endswith(PARTIAL):
                self._folder.remove(name)

    def _keys(self) -> list[Key]:
        found = (_NAME.fullmatch(name) for name in self._folder.names())
        return sorted(Key(int(match[1]), int(match[2])) for match in found if match)

    def _open(self, key: Key) -> np.lib.npyio.NpzFile | None:
        where = f"{self._folder}/{key.file}"
        try:
            data = self._folder.read(key.file)
        except OSError:
            data = b""
        if hashlib.sha256(memoryview(data)[:-_DIGEST]).digest() != data[-_DIGEST:]:
            log.warning("The checkpoint %s is damaged and will not be used.", where)
            return None
        archive: np.lib.npyio.NpzFile = np.load(io.BytesIO(data), allow_pickle=False)
        header = decode_versioned(archive["header"].tobytes(), _Header, FORMAT, where)
        remedy = "or give the agent an empty state folder"
        if header.owner.job != self._owner.job:
            raise InputError(
                f"{where} belongs to another job. Run that job, {remedy}.",
                "its state folder holds another job",
            )
        # Under `--divide` another rank has other rows, so that alone is no sign of changed data.
        if header.owner.data != self._owner.data and header.owner.rank == self._owner.rank:
            raise InputError(
                f"{where} was made from other data. Restore the data, {remedy}.",
                "its data has changed since its last checkpoint",
            )
        if header.owner != self._owner or header.key != key:
            # The same job, under a coordinator that has forgotten it.
            log.warning("The checkpoint %s is of an earlier run and is deleted.", where)
            self.remove(key)
            return None
        return archive
