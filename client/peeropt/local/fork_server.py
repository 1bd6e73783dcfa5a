"""The launcher's handle on the process that forks all others.

Importing NumPy, SciPy and gRPC costs half a second of CPU and 60 MB. The fork server does it once,
before any thread or channel exists, and forks a child for each socket that it is handed. When the
launcher goes, however it goes, the fork server kills the children and deletes the scratch folder.

This module imports nothing heavy, so that the fork server can warm up while the data is being read.
"""

import contextlib
import os
import resource
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
from pathlib import Path
from typing import Self

from peeropt_core.errors import RunError

_DYING_SECONDS = 1.0  # it takes its children with it, so they are missed a little before it is
# By default glibc returns each freed array to the system, and every iteration faults its pages in
# again. It reads these only as a process starts.
_ALLOCATOR = {"MALLOC_MMAP_THRESHOLD_": str(32 << 20), "MALLOC_TRIM_THRESHOLD_": str(64 << 20)}


def allow_open_files(wanted: int) -> int:
    """Raise this process's soft limit as near to `wanted` as it may go, and give the limit."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY or soft >= wanted:
        return wanted
    allowed = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
    with contextlib.suppress(ValueError, OSError):  # macOS has a ceiling below the hard limit
        resource.setrlimit(resource.RLIMIT_NOFILE, (allowed, hard))
    return resource.getrlimit(resource.RLIMIT_NOFILE)[0]


class ForkServer:
    def __init__(self) -> None:
        self.scratch = Path(tempfile.mkdtemp(prefix="peeropt-"))
        self._lock = threading.Lock()
        self._control, theirs = socket.socketpair()
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "peeropt.local.fork_server_main", str(self.scratch)],
                stdin=theirs.fileno(),
                env=_ALLOCATOR | os.environ,
                start_new_session=True,  # Ctrl-C is for the launcher, which stops the run in order
            )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._control.close()
        self._process.wait()
        shutil.rmtree(self.scratch, ignore_errors=True)  # in case it was killed

    def check(self) -> None:
        """For when a child is missing without a word: raises if the fork server is the cause."""
        try:
            status = self._process.wait(_DYING_SECONDS)
        except subprocess.TimeoutExpired:
            return
        how = f"was killed by signal {-status}" if status < 0 else f"has ended with status {status}"
        raise RunError(
            f"The process that starts the agents {how}. See above for its error, if any, "
            "and check the installation and the machine's limits on memory and processes."
        )

    def fork(self) -> socket.socket:
        """A socket to a new child, which waits for its role. Blocks while the server warms up."""
        ours, theirs = socket.socketpair()
        with theirs, self._lock:
            try:
                socket.send_fds(self._control, [b"."], [theirs.fileno()])
                # macOS may flush a socket that is closed while in flight, so wait for the receipt.
                if self._control.recv(1):
                    return ours
                cause = "the fork server has gone"
            except OSError as error:
                cause = error.strerror or str(error)
        ours.close()
        self.check()
        raise RunError(f"Cannot start a process: {cause}.")
