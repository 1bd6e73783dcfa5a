"""What masked sums cost, and how closely they agree with plain ones.

The jobs are logistic with an intercept, at the default tolerance, on real processes. Times and
bytes include set-up and the key agreement.
"""

import json
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from measure import BIN, command, data_file, medians
from targets import Target, run_parts


def solve(out: Path, data: str, l2: float, agents: int, masked: bool) -> tuple[float, ...]:
    """The seconds of the solve and of the whole command, the bytes, and the passes."""
    _, whole = command(
        *(BIN / "peeropt", "run", data_file(data), "--loss", "logistic", "--l2", l2),
        *("--agents", agents, "--set", f"privacy.masked={str(masked).lower()}"),
        *("--out", out, "--overwrite"),
    )
    result = json.loads((out / "result.json").read_text())
    assert result["status"] == "converged"
    return result["seconds"], whole, result["bytes"], result["messages"] / (2 * (agents - 1))


def cost(folder: Path, agents: int, repeats: int, time: float, size: float) -> list[Target]:
    plain, masked = medians(
        *(partial(solve, folder / "run", "a9a", 1e-3, agents, masks) for masks in (False, True)),
        repeats=repeats,
    )
    details = [
        f"{masked[0]:.2f} s against {plain[0]:.2f} s; "
        f"the whole command {masked[1]:.2f} s against {plain[1]:.2f} s",
        f"{masked[2] / 1e6:.1f} MB in {masked[3]:.0f} passes against "
        f"{plain[2] / 1e6:.1f} MB in {plain[3]:.0f}",
    ]
    title = f"a9a on {agents} agents, masked over plain"
    return [
        Target(f"{title} time", masked[0] / plain[0], at_most=time, detail=details[0]),
        Target(f"{title} bytes", masked[2] / plain[2], at_most=size, detail=details[1]),
    ]


def ten(folder: Path) -> list[Target]:
    return cost(folder, 10, repeats=5, time=1.5, size=4)


def hundred(folder: Path) -> list[Target]:
    return cost(folder, 100, repeats=3, time=np.inf, size=np.inf)


def covtype(folder: Path) -> list[Target]:
    weights = []
    for masked in (False, True):
        solve(folder / "run", "covtype.gz", 1e-4, 10, masked)
        with np.load(folder / "run/model.npz") as model:
            weights.append(np.append(model["coef"], model["intercept"]))
    worst = float(np.abs(weights[1] / weights[0] - 1).max())
    return [Target("unscaled covtype, a coefficient's relative difference", worst, at_most=1e-9)]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(run_parts(ten, hundred, covtype, given=(Path(scratch),)))
