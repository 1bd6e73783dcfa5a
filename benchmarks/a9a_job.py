"""The job on which peeropt meets the MPI scripts.

It is a9a, logistic, l2 = 1e-3, no intercept, on 10 processes over loopback TCP, to within 1e-6 of
F(0). The scripts get their shards ready made. peeropt reads the text file.
"""

import json
import os
import shutil
import sys
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.datasets import load_svmlight_file

from measure import A9A_OPTIMUM, BIN, command, data_file

PEERS = Path(__file__).parent / "peers"
AGENTS, L2, TOLERANCE = 10, 1e-3, 1e-6
_MPIRUN = [
    *("mpirun", "-n", str(AGENTS), "--oversubscribe", "--bind-to", "none"),
    *("--mca", "mpi_yield_when_idle", "1", "--mca", "pml", "ob1", "--mca", "btl", "tcp,self"),
    *("--mca", "btl_tcp_if_include", "lo", *["--allow-run-as-root"] * (os.getuid() == 0)),
]


class A9aJob:
    """Its files lie in `folder`. A solve gives its own seconds, and those of the whole command."""

    def __init__(self, folder: Path) -> None:
        if not shutil.which("mpirun"):
            sys.exit("The MPI scripts need Open MPI, such as Debian's openmpi-bin.")
        self.folder = folder
        X, y = load_svmlight_file(str(data_file("a9a")))
        self.A = sparse.csr_matrix(X.multiply(y[:, None]))
        order = np.random.default_rng(0).permutation(len(y))
        self.shards = [self.A[rows] for rows in np.array_split(order, AGENTS)]
        for rank, shard in enumerate(self.shards):
            sparse.save_npz(folder / f"peer-{rank}.npz", shard, compressed=False)
        self.result: dict[str, Any] = {}  # of peeropt's last solve

    def error(self, x: Any) -> float:
        x = np.ravel(x)
        return (np.logaddexp(0, -(self.A @ x)).mean() + L2 / 2 * x @ x - A9A_OPTIMUM) / np.log(2)

    def mpi(self, script: str, *arguments: float) -> tuple[dict[str, Any], float]:
        words = [PEERS / script, self.folder, L2, *arguments]
        output, whole = command(*_MPIRUN, sys.executable, *words)
        return json.loads(output.splitlines()[-1]), whole

    def mpi_solve(self, script: str, *arguments: float) -> tuple[float, float]:
        result, whole = self.mpi(script, *arguments)
        assert self.error(result["x"]) <= TOLERANCE, f"{script} did not get there"
        return result["seconds"], whole

    def peeropt(self, *flags: object) -> tuple[Path, float]:
        out = self.folder / "run"
        _, whole = command(
            *(BIN / "peeropt", "run", data_file("a9a"), "--loss", "logistic", "--l2", L2),
            *("--set", "problem.intercept=false", "--agents", AGENTS, "--out", out, "--overwrite"),
            *flags,
        )
        return out, whole

    def peeropt_solve(self) -> tuple[float, float]:
        out, whole = self.peeropt("--tolerance", TOLERANCE)
        self.result = json.loads((out / "result.json").read_text())
        with np.load(out / "model.npz") as model:
            assert self.result["status"] == "converged" and self.error(model["coef"]) <= TOLERANCE
        return self.result["seconds"], whole
