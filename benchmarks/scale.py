"""Start-up, memory, and how a run grows with its agents, rows, features and delays.

    python benchmarks/scale.py [start] [agents] [covtype] [growth] [unused] [vectors] [delay]

Data comes from the folder that PEEROPT_DATA names. Memory is read on Linux only.
"""

import contextlib
import json
import subprocess
import sys
import tempfile
import tracemalloc
import warnings
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.datasets import dump_svmlight_file

import peeropt
from measure import BIN, command, data_file
from process_memory import peaks
from synthetic import labelled_rows
from targets import Target, run_parts

PEEROPT = BIN / "peeropt"
LOGISTIC = ("--loss", "logistic", "--l2", 1e-3)


def run(*arguments: object) -> tuple[dict[str, Any], float]:
    _, whole = command(PEEROPT, "run", *arguments, "--out", "run", "--overwrite")
    return json.loads(Path("run/result.json").read_text()), whole


def converged(*arguments: object) -> tuple[dict[str, Any], float]:
    result, whole = run(*arguments)
    assert result["status"] == "converged", result["message"]
    return result, whole


def start() -> list[Target]:
    demo = [command(PEEROPT, "demo", "--out", f"demo-{n}")[1] for n in range(3)]
    helps = [command(PEEROPT, "--help")[1] for _ in range(5)]
    command(PEEROPT, "split", data_file("a9a"), "--agents", 10, "--out", ".")
    Path("job.toml").write_text('problem = {loss = "logistic", l2 = 1e-3}\nnetwork.agents = 10')
    # On their own, so that no agent shares its imports with a parent.
    address = "127.0.0.1:7791"
    with peaks(depth=1) as memory:
        agents = [
            subprocess.Popen(
                [PEEROPT, "agent", "--coordinator", address, "--data", shard, "--wait", "60"],
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
            for shard in Path().glob("agent-*.npz")
        ]
        command(PEEROPT, "coordinator", "job.toml", "--listen", address, "--out", "c")
        for agent in agents:
            agent.wait()
    return [
        Target("seconds of peeropt demo", median(demo), at_most=10),
        Target("seconds of peeropt --help", median(helps), at_most=0.5),
        Target("MB of an agent on a9a", max(memory[agent.pid] for agent in agents), at_most=120),
    ]


def agents() -> list[Target]:
    for count, how in ((100, ()), (1000, ("--simulate",))):
        for topology in ("ring", "exponential"):
            network = ("--agents", count, "--topology", topology, *how)
            result, whole = converged(data_file("a9a"), *LOGISTIC, *network)
            print(
                f"{count} agents, {topology}{', simulated' * bool(how)}: whole {whole:.1f} s, "
                f"solve {result['seconds']:.1f} s, {result['iterations']} iterations, "
                f"{result['messages']:,} messages, {result['bytes'] / 1e6:.0f} MB"
            )
    return []


def covtype() -> list[Target]:
    arguments = ("--loss", "logistic", "--l2", 1e-4, "--agents", 10)
    result, whole = converged(data_file("covtype.gz"), *arguments)
    detail = f"solve {result['seconds']:.1f} s, {result['iterations']} iterations"
    return [Target("seconds for all of covtype", whole, at_most=20, detail=detail)]


def _problem(path: Path, rows: int, features: int, nonzeros: int) -> Path:
    X, y = labelled_rows(rows, features, nonzeros)
    if nonzeros == features:
        np.savez(path.with_suffix(".npz"), X=X, y=y)
        return path.with_suffix(".npz")
    dump_svmlight_file(X, y, str(path), zero_based=False)
    return path


def growth() -> list[Target]:
    def cost(*shape: int) -> tuple[float, float]:
        data = _problem(Path("data"), *shape)
        with peaks() as memory:
            runs = [converged(data, *LOGISTIC, "--agents", 4)[0] for _ in range(3)]
        return median(result["seconds"] for result in runs), max(memory.values())

    targets = []
    for what, small, large in (
        ("rows", (100_000, 50, 50), (1_000_000, 50, 50)),
        ("dense features", (20_000, 40, 40), (20_000, 400, 400)),
        ("dense features again", (20_000, 400, 400), (20_000, 4000, 4000)),
        ("sparse features", (50_000, 100_000, 20), (50_000, 1_000_000, 20)),
    ):
        for unit, before, after in zip(("s", "MB"), cost(*small), cost(*large), strict=True):
            detail = f"{before:.3g} {unit} at {small[:2]}, {after:.3g} {unit} at {large[:2]}"
            targets.append(
                Target(f"ten times the {what}", after / before, at_most=10, detail=detail)
            )
    return targets


def unused() -> list[Target]:
    """400 rows in 10 million columns, of which 8,000 occur."""
    X, y = labelled_rows(400, 10_000_000, 20)
    dump_svmlight_file(X, y, "wide", zero_based=False)
    with peaks() as memory:
        result, whole = converged("wide", *LOGISTIC, "--agents", 4)
    model = Path("run/model.npz").stat().st_size  # the root sends it to the coordinator
    return [
        Target("seconds for 10 million columns", whole, at_most=30),
        Target("MB of the largest process", max(memory.values()), at_most=600),
        Target("MB sent, with the model", (result["bytes"] + model) / 1e6, at_most=50),
    ]


def vectors() -> list[Target]:
    """The peak of one agent, which is the root, on a model that is as large as its shard."""
    size, rng = 1_000_000, np.random.default_rng(0)
    X = sparse.csr_array((rng.standard_normal(size), np.arange(size), np.arange(0, size + 1, 500)))
    y = rng.choice([-1.0, 1.0], X.shape[0])
    for name, keys in (
        ("newton, l2", {"loss": "logistic", "l2": 1e-3}),
        ("newton, l2, Hessian-free", {"loss": "squared", "l2": 1e-3}),
        ("newton, l1", {"loss": "logistic", "l1": 1e-3}),
        ("lbfgs, l1", {"loss": "logistic", "l1": 1e-3, "algorithm": "lbfgs"}),
        ("nids", {"loss": "logistic", "l2": 1e-3, "algorithm": "nids"}),
    ):
        tracemalloc.start()
        with warnings.catch_warnings(action="ignore"):  # that it stops short
            peeropt.solve(X, y, agents=1, simulate=True, max_iterations=5, **keys)
        print(
            f"{name}: {tracemalloc.get_traced_memory()[1] / (8 * size):.0f} vectors, shard included"
        )
        tracemalloc.stop()
    return []


def delay() -> list[Target]:
    """The slope of the seconds against the delay is the number of hops made one after another."""
    job = Path("delay.toml")
    for name, flags in (
        ("newton, ring", ()),
        ("newton, star", ("--topology", "star")),
        ("200 rounds of nids", ("--algorithm", "nids", "--tolerance", 0, "--max-iterations", 200)),
    ):
        seconds = []
        for latency in (0.01, 0.05):
            job.write_text(
                f"data.path = {json.dumps(str(data_file('a9a')))}\n"
                f'[[faults]]\nkind = "delay"\nat = 0\nlatency = {latency}\n'
            )
            seconds.append(run(job, *LOGISTIC, "--agents", 10, *flags)[0]["seconds"])
        hops = (seconds[1] - seconds[0]) / 0.04
        print(f"{name}: {seconds[0]:.1f} s at 10 ms, {seconds[1]:.1f} s at 50 ms, {hops:.0f} hops")
    return []


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        sys.exit(run_parts(start, agents, covtype, growth, unused, vectors, delay))
