"""Gossip methods on a ring, in MPI, in DISROPT and in peeropt. These are figures, not targets.

    after make benchmark: python benchmarks/gossip.py [nids] [disropt] [rounds]

The job is that of a9a_job.py. A solve by gossip against peeropt's default compares two methods,
and says little about either program. `disropt` takes several minutes.
"""

import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from a9a_job import AGENTS, L2, PEERS, TOLERANCE, A9aJob
from measure import medians
from peeropt_core.algorithms import ALGORITHMS
from targets import Target, run_parts

ROUNDS = 900


def lipschitz(job: A9aJob) -> float:
    largest = max(np.linalg.eigvalsh((A.T @ A).toarray())[-1] for A in job.shards)
    return AGENTS / job.A.shape[0] * largest / 4 + L2


def tune(job: A9aJob, tracking: bool, steps: Sequence[float]) -> tuple[float, int]:
    """The largest of the steps that gets there, and its iterations, by the matrix form.

    The peers are told both for free, so they spend nothing on tuning or on checks.
    """
    B, ring = sparse.block_diag(job.shards, "csr"), np.roll(np.eye(AGENTS), 1, axis=0)
    W, Bt = (np.eye(AGENTS) + ring + ring.T) / 3, B.T

    def gradient(x: Any) -> Any:
        g = Bt @ (1.0 / (1.0 + np.exp(B @ x.ravel())))
        return L2 * x - AGENTS / job.A.shape[0] * g.reshape(x.shape)

    for step in np.divide(steps, lipschitz(job)):
        x = np.zeros((AGENTS, job.A.shape[1]))
        g = d = gradient(x)
        for t in range(1, 30_000):
            before, x = x, (W @ x if tracking else x) - step * d
            g, g_before = gradient(x), g
            if tracking:
                d = W @ d + g - g_before
            else:
                v = 2 * x - before - step * (g - g_before)
                d = (x - (v + W @ v) / 2) / step
            if t % 50 == 0:
                if (error := job.error(x.mean(axis=0))) <= TOLERANCE:
                    return step, t
                if t >= 2000 and (error > 1e-2 or np.ptp(x, axis=0).max() > 1e-3):
                    break  # it swings
    sys.exit("No step of the grid converges.")


def bare_round() -> tuple[float]:
    arguments = [sys.executable, str(PEERS / "bare_ring.py"), str(ROUNDS)]
    nodes: list[Any] = [
        subprocess.Popen(arguments, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0)
        for _ in range(AGENTS)
    ]
    try:
        ports = [node.stdout.readline() for node in nodes]
        for node, port in zip(nodes, [*ports[1:], ports[0]], strict=True):
            node.stdin.write(port)
        return (max(float(node.stdout.readline()) for node in nodes),)
    finally:
        for node in nodes:
            node.kill()
            node.wait()


def solve(job: A9aJob, script: str, step: float, iterations: int, repeats: int) -> list[Target]:
    (ours, _), (theirs, whole) = medians(
        job.peeropt_solve, lambda: job.mpi_solve(script, step, iterations), repeats=repeats
    )
    print(
        f"{script}: {iterations:,} iterations of step {step * lipschitz(job):.1f}/L, "
        f"solve {theirs:.1f} s, whole command {whole:.1f} s; peeropt's newton {ours:.2f} s"
    )
    return []


def nids(job: A9aJob) -> list[Target]:
    return solve(job, "mpi_nids.py", *tune(job, False, (3.0, 2.5, 1.9, 1.0)), repeats=3)


def disropt(job: A9aJob) -> list[Target]:
    steps = (1.0, 0.7, 0.5, 0.3, 0.2, 0.1)
    return solve(job, "disropt_tracking.py", *tune(job, True, steps), repeats=1)


def rounds(job: A9aJob) -> list[Target]:
    def ours(name: str, every: int, *flags: object) -> tuple[float]:
        """Up to the first sync point it warms up, as the bare ring does."""
        limits = ("--tolerance", 0, "--max-iterations", every + ROUNDS)
        out, _ = job.peeropt(
            "--algorithm", name, *limits, f"--set=stop.check_every={every}", *flags
        )
        seconds = np.genfromtxt(out / "history.csv", delimiter=",", names=True)["seconds"]
        return ((seconds[-1] - seconds[1]) / ROUNDS,)

    def peer(script: str) -> tuple[float]:
        return (job.mpi(script, 0.3 / lipschitz(job), ROUNDS)[0]["seconds"] / ROUNDS,)

    contestants = {
        "idle round": lambda: ours("idle", ROUNDS // 2, "--plugin", PEERS / "gossip_only.py"),
        "bare ring": bare_round,
        "diging": lambda: ours("diging", ALGORITHMS["diging"].check_every),
        "DISROPT": lambda: peer("disropt_tracking.py"),
        "NIDS on MPI": lambda: peer("mpi_nids.py"),
    }
    seconds = [each for (each,) in medians(*contestants.values(), repeats=3)]
    print(", ".join(f"{n} {1e3 * s:.2f} ms" for n, s in zip(contestants, seconds, strict=True)))
    idle, bare, diging, tracking, _ = seconds
    print(f"idle round / bare ring: {idle / bare:.2f}; DISROPT / diging: {tracking / diging:.2f}")
    return []


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(run_parts(nids, disropt, rounds, given=(A9aJob(Path(scratch)),)))
