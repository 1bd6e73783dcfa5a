"""The memory of running processes, on Linux."""

import contextlib
import os
import re
import threading
from collections.abc import Iterator
from pathlib import Path


def memory_of(pid: int, field: str = "VmHWM") -> float:
    """In MB, on Linux; by default the peak. Pages shared with other processes count in full."""
    with contextlib.suppress(OSError):
        if found := re.search(rf"{field}:\s+(\d+)", Path(f"/proc/{pid}/status").read_text()):
            return int(found[1]) * 1.024 / 1000
    return 0.0


def _descendants(pid: int, depth: int) -> Iterator[int]:
    if not depth:
        yield pid
        return
    with contextlib.suppress(OSError):
        for children in Path(f"/proc/{pid}/task").glob("*/children"):
            for child in children.read_text().split():
                yield from _descendants(int(child), depth - 1)


@contextlib.contextmanager
def peaks(depth: int = 3) -> Iterator[dict[int, float]]:
    """The peak memory of processes so far below this one: by default, those of `peeropt run`."""
    seen: dict[int, float] = {}
    over = threading.Event()

    def watch() -> None:
        while not over.wait(0.02):
            for pid in _descendants(os.getpid(), depth):
                # The latest, not the largest: until its `exec`, a child shows its parent's peak.
                seen[pid] = memory_of(pid) or seen.get(pid, 0.0)

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield seen
    finally:
        over.set()
        watcher.join()
