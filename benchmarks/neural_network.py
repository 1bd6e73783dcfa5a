"""The network of examples/neural-network on MNIST, with four agent processes.

    python benchmarks/neural_network.py [auto] [defw]

It reads mnist_5k.csv.gz in PEEROPT_DATA, holds out every fifth image, and needs autograd. The exit
status is 1 if a figure misses its target.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np

import peeropt
from measure import data_file
from targets import Target, run_parts

PLUGIN = Path(__file__).parents[1] / "examples" / "neural-network" / "network.py"
RADIUS = 20.0


def _train(**options: Any) -> tuple[peeropt.Result, Target]:
    cells = np.loadtxt(data_file("mnist_5k.csv.gz"), delimiter=",")
    X, y, held_out = cells[:, :-1] / 255, cells[:, -1], np.arange(len(cells)) % 5 == 4
    result = peeropt.solve(
        X[~held_out], y[~held_out], loss="network", agents=4, plugins=[PLUGIN], **options
    )
    accuracy = result.score(X[held_out], y[held_out])["accuracy"]
    detail = f"{result.status} after {result.iterations} iterations, F = {result.objective:.4g}"
    return result, Target(f"{result.algorithm}, accuracy", accuracy, at_least=0.9, detail=detail)


def auto() -> list[Target]:
    return [_train(l2=1e-3, tolerance=1e-3)[1]]


def defw() -> list[Target]:
    result, accuracy = _train(
        algorithm="defw", constraint="l2-ball", radius=RADIUS, tolerance=0, max_iterations=500
    )
    length = float(np.linalg.norm(result.coef))
    return [accuracy, Target("the length of x", length, at_most=RADIUS)]


if __name__ == "__main__":
    sys.exit(run_parts(auto, defw))
