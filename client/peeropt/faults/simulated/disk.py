"""A disk in memory, which fills up, and forgets what was not flushed when the power goes."""

import errno
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from random import Random

from peeropt.faults.simulated.clock import Host


@dataclass
class _File:
    data: bytes
    flushed: bool = False


class Disk:
    def __init__(self) -> None:
        self.files: dict[str, _File] = {}
        self.durable: dict[str, _File] = {}  # the names, as of the folder's last flush
        self.full = 0  # by how many faults
        self.crash_after: tuple[int, Callable[[], None]] | None = None  # steps to go, and the crash

    def copy(self) -> "Disk":
        twin = Disk()
        twin.files = {name: replace(file) for name, file in self.files.items()}
        twin.durable = dict(twin.files)
        return twin

    def lose_power(self, random: Random) -> None:
        if random.random() < 0.5:
            self.files = dict(self.durable)
        for file in self.files.values():
            if not file.flushed:
                file.data = file.data[: random.randint(0, len(file.data))]

    def damage_newest_checkpoint(self, random: Random) -> None:
        if names := [name for name in self.files if name.endswith(".ckpt")]:
            file = self.files[max(names)]
            at = random.randrange(len(file.data) or 1)
            flipped = bytes(byte ^ 0x10 for byte in file.data[at : at + 1])
            file.data = file.data[:at] + random.choice([b"", flipped + file.data[at + 1 :]])


class MemoryFolder:
    """One process's way to a disk. Once the process is dead, nothing that it does gets there."""

    def __init__(self, disk: Disk, host: Host, prefix: str = "") -> None:
        self._disk, self._host, self._prefix = disk, host, prefix

    def __str__(self) -> str:
        return f"memory/{self._prefix}".rstrip("/")

    def names(self) -> list[str]:
        inside = (path.removeprefix(self._prefix) for path in self._paths(""))
        return sorted({path.partition("/")[0] for path in inside})

    def read(self, name: str) -> bytes:
        return self._file(name).data

    def write(self, name: str, data: bytes) -> None:
        self._step()
        kept = data[: len(data) // 2] if self._disk.full else data
        self._disk.files[self._prefix + name] = _File(kept)
        if self._disk.full:
            raise OSError(errno.ENOSPC, "No space left on device")

    def flush(self, name: str) -> None:
        self._step()
        if name:
            self._file(name).flushed = True
        else:
            self._disk.durable = dict(self._disk.files)

    def rename(self, name: str, new_name: str) -> None:
        self._step()
        self._disk.files[self._prefix + new_name] = self._disk.files.pop(self._prefix + name)

    def remove(self, name: str) -> None:
        self._step()
        self._disk.files.pop(self._prefix + name, None)

    def child(self, name: str) -> "MemoryFolder":
        return MemoryFolder(self._disk, self._host, f"{self._prefix}{name}/")

    def remove_child(self, name: str) -> None:
        with suppress(OSError):
            for path in self._paths(f"{name}/"):
                self.remove(path.removeprefix(self._prefix))

    def _paths(self, start: str) -> list[str]:
        return [path for path in self._disk.files if path.startswith(self._prefix + start)]

    def _file(self, name: str) -> _File:
        if self._prefix + name not in self._disk.files:
            raise FileNotFoundError(errno.ENOENT, "No such file")
        return self._disk.files[self._prefix + name]

    def _step(self) -> None:
        if self._host.alive and self._disk.crash_after is not None:
            steps, crash = self._disk.crash_after
            self._disk.crash_after = (steps - 1, crash) if steps else None
            if not steps:
                crash()
        if not self._host.alive:
            raise OSError(errno.EIO, "The process is dead")
