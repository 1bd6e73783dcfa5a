"""The fork server's own process. Its standard input is a socket to the launcher."""

import contextlib
import gc
import os
import shutil
import signal
import socket
import sys
import traceback

from peeropt.environment import set_defaults
from peeropt.local.fork_server import allow_open_files

_OPEN_FILES = 4096  # a hub or the coordinator has up to two sockets for each of 500 agents


def main(scratch: str) -> None:
    set_defaults()
    allow_open_files(_OPEN_FILES)
    from peeropt.local.child_main import run_child

    # The agents share few cores. One that is woken should not push out one that is at work.
    with contextlib.suppress(AttributeError, OSError):  # Linux alone has it
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
    gc.freeze()  # or each child's collector would copy every page that it shares with us
    control, children = socket.socket(fileno=os.dup(0)), []
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    try:
        while descriptors := socket.recv_fds(control, 1, 1)[1]:
            control.sendall(b".")
            if (pid := os.fork()) == 0:
                try:
                    control.close()
                    signal.signal(signal.SIGTERM, signal.SIG_DFL)
                    run_child(socket.socket(fileno=descriptors[0]))
                except BaseException:
                    traceback.print_exc()
                finally:
                    os._exit(0)
            children.append(pid)
            os.close(descriptors[0])
    finally:
        # Nobody is reaped before now, so no id that we or the launcher hold can have been reused.
        for pid in children:
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        for pid in children:
            os.waitpid(pid, 0)
        shutil.rmtree(scratch, ignore_errors=True)


if __name__ == "__main__":
    main(sys.argv[1])
    os._exit(0)  # the launcher is waiting, and there is nothing worth tearing down
