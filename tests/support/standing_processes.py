"""A standing coordinator and its sites as real processes on loopback."""

from contextlib import ExitStack, contextmanager

import numpy as np

import peeropt
from tests.support.processes import background, free_address, wait_until
from tests.support.simulation import make_shards

SITES = ("Bonn", "Oslo", "Rome")
SHARDS = dict(zip(SITES, make_shards(sizes=(40, 60, 50)), strict=True))


def write_site(path, X, y):
    header = ",".join([*(f"x{at}" for at in range(X.shape[1])), "y"])
    np.savetxt(path, np.column_stack([X, y]), delimiter=",", header=header, comments="")


class Services:
    def __init__(self, folder, stack, site_flags):
        self.folder, self._stack, self._site_flags = folder, stack, site_flags
        self.address, self.processes = free_address(), {}
        self.remote = peeropt.connect(self.address)

    def spawn(self, label, *arguments):
        log = self.folder / f"{label}.log"
        process = self._stack.enter_context(background(*arguments, log=log, cwd=self.folder))
        self.processes[label] = process
        return process

    def start(self, label):
        """The coordinator is called "hub"."""
        if label == "hub":
            flags = ("--listen", self.address, "--out", "jobs", "--page", "127.0.0.1:0")
            flags += ("--metrics", "127.0.0.1:0")
            return self.spawn(label, "coordinator", "--serve", *flags)
        flags = ("--coordinator", self.address, "--data", f"{label}.csv", "--name", label)
        return self.spawn(label, "agent", "--serve", *flags, *self._site_flags)

    def kill(self, label):
        self.processes[label].kill()
        self.processes[label].wait()

    def log(self, label):
        return (self.folder / f"{label}.log").read_text()

    def expect(self, label, text):
        wait_until(lambda: text in self.log(label), f"{text!r} from {label}")


@contextmanager
def services(folder, *site_flags):
    with ExitStack() as stack:
        running = Services(folder, stack, site_flags)
        running.start("hub")
        for name, shard in SHARDS.items():
            write_site(folder / f"{name}.csv", *shard)
            running.start(name)
        for name in SITES:
            running.expect("hub", f"{name} stands by")
        yield running
