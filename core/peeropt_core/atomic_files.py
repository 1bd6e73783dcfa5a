"""Files that a crash leaves either whole or absent."""

import contextlib
import fcntl
import os
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Protocol

from peeropt_core.errors import InputError

PARTIAL = ".partial"
MODEL = "model.npz"  # in a run folder, and in every state folder


class Folder(Protocol):
    """The steps of writing a file, apart, so that a simulation can crash between them."""

    def names(self) -> list[str]: ...

    def read(self, name: str) -> bytes: ...

    def write(self, name: str, data: bytes) -> None: ...

    def flush(self, name: str) -> None:
        """Make a file's contents durable; given "", the folder's list of names."""

    def rename(self, name: str, new_name: str) -> None: ...

    def remove(self, name: str) -> None: ...

    def child(self, name: str) -> "Folder":
        """The folder of that name inside this one, which is made if need be."""

    def remove_child(self, name: str) -> None:
        """With all that it holds. What cannot be removed stays."""


class DiskFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"Cannot make the folder {path}: {error.strerror}.") from None

    def __str__(self) -> str:
        return str(self.path)

    def names(self) -> list[str]:
        return sorted(entry.name for entry in self.path.iterdir())

    def read(self, name: str) -> bytes:
        return (self.path / name).read_bytes()

    def write(self, name: str, data: bytes) -> None:
        (self.path / name).write_bytes(data)

    def flush(self, name: str) -> None:
        descriptor = os.open(self.path / name, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)

    def rename(self, name: str, new_name: str) -> None:
        (self.path / name).replace(self.path / new_name)

    def remove(self, name: str) -> None:
        (self.path / name).unlink(missing_ok=True)

    def child(self, name: str) -> "DiskFolder":
        is_new = not (self.path / name).is_dir()
        child = DiskFolder(self.path / name)
        if is_new:
            self.flush("")
        return child

    def remove_child(self, name: str) -> None:
        shutil.rmtree(self.path / name, ignore_errors=True)


@contextlib.contextmanager
def locked(path: Path) -> Iterator[DiskFolder]:
    """A folder that no other process may use meanwhile. The lock dies with its holder."""
    folder = DiskFolder(path)
    descriptor = os.open(path, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"Another peeropt process is using {path}. Choose another folder."
            ) from None
        except OSError:
            pass  # some network file systems cannot lock a folder
        yield folder
    finally:
        os.close(descriptor)


def store(folder: Folder, name: str, data: bytes) -> None:
    """Write atomically and durably. After an OSError, `name` holds the old or the new, whole."""
    partial = name + PARTIAL
    try:
        folder.write(partial, data)
        folder.flush(partial)
        folder.rename(partial, name)
    except OSError:
        with contextlib.suppress(OSError):
            folder.remove(partial)
        raise
    folder.flush("")


def write_file(path: Path, data: bytes) -> None:
    """`store` for a file that the user asked for."""
    try:
        store(DiskFolder(path.parent), path.name, data)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None
