"""The `peeropt` command as real processes on loopback."""

import json
import os
import socket
import subprocess
import sys
import time
import urllib.request
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import tomli_w

from tests.support.simulation import make_shards

PEEROPT = str(Path(sys.executable).with_name("peeropt"))
PATIENCE = 120  # only a hang takes this long, even on a loaded machine


def write_job(folder, shards=None, **sections):
    """job.toml in `folder`, with one .npz beside it for each (X, y)."""
    if shards is None:
        shards = make_shards(sections["problem"]["loss"])
    names = [f"agent-{rank}.npz" for rank in range(len(shards))]
    for name, (X, y) in zip(names, shards, strict=True):
        np.savez(folder / name, X=X, y=y)
    data = {"shards": names, **sections.pop("data", {})}
    (folder / "job.toml").write_text(tomli_w.dumps({"data": data, **sections}))
    return folder / "job.toml"


def peeropt(*arguments, cwd=None, env=None, timeout=2 * PATIENCE):
    """Run to the end."""
    return subprocess.run(
        [PEEROPT, *map(str, arguments)],
        cwd=cwd,
        env={**os.environ, **(env or {})},
        capture_output=True,
        text=True,
        timeout=timeout,
        check=False,
    )


@contextmanager
def background(*arguments, log, cwd=None, env=None):
    """A process that writes both its streams to the file `log`, and is killed on leaving."""
    with log.open("ab") as file:
        process = subprocess.Popen(
            [PEEROPT, *map(str, arguments)],
            cwd=cwd,
            env={**os.environ, **(env or {})},
            stdin=subprocess.DEVNULL,
            stdout=file,
            stderr=file,
        )
    try:
        yield process
    finally:
        process.kill()
        process.wait()


def wait_until(condition, what):
    deadline = time.monotonic() + PATIENCE
    while True:
        began = time.monotonic()
        if value := condition():
            return value
        assert began < deadline, f"gave up waiting for {what}"
        time.sleep(0.05 + min(3 * (time.monotonic() - began), 1.0))  # asking Docker is costly


def free_address():
    """On a loopback host of its own, where no other test's socket can take the port meanwhile."""
    pid = os.getpid()
    host = f"127.{1 + pid // 62_500}.{pid // 250 % 250}.{1 + pid % 250}"
    with socket.socket() as probe:
        probe.bind((host if sys.platform == "linux" else "127.0.0.1", 0))
        return "{}:{}".format(*probe.getsockname())


def fetch(url):
    """A page's text, past any proxy that the environment names."""
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    return direct.open(url, timeout=PATIENCE).read().decode()


def result_in(folder):
    return json.loads((folder / "result.json").read_text())


def weights_in(folder):
    """Every number in a folder's model, to compare bit for bit."""
    with np.load(folder / "model.npz") as model:
        return np.concatenate([a.ravel() for a in model.values() if a.dtype.kind == "f"])
