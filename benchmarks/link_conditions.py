"""The methods for one-way, failing and narrow links, on a9a with ten agents and default steps.

    python benchmarks/link_conditions.py [directed] [failing] [compressed]

It runs in the simulator, which counts the bytes of the wire, and reads a9a from the folder that
PEEROPT_DATA names. The exit status is 1 if a figure misses its target.
"""

import sys
from typing import Any

from measure import A9A_OPTIMUM, data_file
from peeropt.runs.plan import make_plan
from peeropt_core.job.spec import parse_job
from peeropt_core.network import Purpose
from peeropt_core.run_records import RunRecord
from targets import Target, run_parts

AGENTS = 10
CHORDS = [[0, 5], [3, 8], [7, 2]]


def _run(network: dict[str, Any], **algorithm: Any) -> RunRecord:
    tables = {
        "data": {"path": str(data_file("a9a"))},
        "problem": {"loss": "logistic", "l2": 1e-3, "intercept": False},
        "network": {"agents": AGENTS, **network},
        "algorithm": algorithm,
        "stop": {"tolerance": 1e-6},
    }
    return make_plan(parse_job(tables)).simulate()[0]


def _error(what: str, run: RunRecord) -> Target:
    last, step = run.history[-1], run.ending.options["step"]
    detail = (
        f"{run.ending.status} after {last.iteration:,} iterations at step {step:.3g}, "
        f"{sum(run.cost.bytes) / 1e6:.1f} MB"
    )
    error = (last.objective - A9A_OPTIMUM) / last.scale
    return Target(f"{what}, (F − F*)/F(0)", error, at_most=1e-6, detail=detail)


def directed() -> list[Target]:
    ring = [[i, (i + 1) % AGENTS] for i in range(AGENTS)]
    run = _run({"edges": ring + CHORDS, "directed": True}, name="push-pull")
    return [_error("push-pull on a one-way ring with three chords", run)]


def failing() -> list[Target]:
    run = _run({"link_failure": 0.3}, name="diging")
    return [_error("diging on a ring with 30% of its links absent", run)]


def compressed() -> list[Target]:
    few, full = (_run({}, name="lead", bits=bits) for bits in (4, 64))
    own = full.cost.bytes[Purpose.ALGORITHM] / few.cost.bytes[Purpose.ALGORITHM]
    saving = sum(full.cost.bytes) / sum(few.cost.bytes)
    detail = f"with set-up and sync points; {own:.3g} without them"
    return [
        _error("lead with 4 bits", few),
        _error("lead without compression", full),
        Target("bytes without compression over those with", saving, at_least=6, detail=detail),
    ]


if __name__ == "__main__":
    sys.exit(run_parts(directed, failing, compressed))
