"""Timing commands on real data."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median

BIN = Path(sys.executable).parent
A9A_OPTIMUM = 0.333340752069  # logistic, l2 = 1e-3, no intercept
_DATA = Path(os.environ.get("PEEROPT_DATA", ".")).absolute()
_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}


def data_file(name: str) -> Path:
    path = _DATA / name
    if not path.is_file():
        sys.exit(f"Set PEEROPT_DATA to the folder that holds {name}.")
    return path


def command(*arguments: object) -> tuple[str, float]:
    """Its standard output, and the seconds that it took."""
    began = time.perf_counter()
    words, env = list(map(str, arguments)), os.environ | _ONE_THREAD
    done = subprocess.run(words, capture_output=True, text=True, env=env, check=False)
    if done.returncode:
        sys.exit(f"{' '.join(words)} failed:\n{done.stderr}")
    return done.stdout, time.perf_counter() - began


def medians(*contestants: Callable[[], tuple[float, ...]], repeats: int = 5) -> list[list[float]]:
    """They take turns, so that a drift in the machine's speed hits all alike."""
    turns = [[contestant() for contestant in contestants] for _ in range(repeats)]
    return [list(map(median, zip(*runs, strict=True))) for runs in zip(*turns, strict=True)]
