"""What surviving faults costs, on four agent processes.

    python benchmarks/recovery.py [checkpoints] [comeback] [frozen] [memory]

`checkpoints` and `comeback` read a9a from the folder that PEEROPT_DATA names. `memory` needs Linux.
The exit status is 1 if a figure misses its target.
"""

import sys
import tempfile
from itertools import pairwise
from pathlib import Path
from statistics import mean, median
from typing import Any

import numpy as np

from measure import data_file
from peeropt.execution.local_run import LocalRun
from peeropt.runs.plan import Plan, make_plan
from peeropt_core.data.in_memory import table_from
from peeropt_core.job.spec import parse_job
from peeropt_core.run_records import Progress
from process_memory import memory_of
from targets import Target, run_parts

AGENTS = 4


def _plan(iterations: int, *, a9a: bool = False, **sections: Any) -> Plan:
    """p2d2 on a ring, for exactly so many iterations: on a9a, or on a few random rows."""
    tables = {
        "problem": {"loss": "logistic", "l1": 1e-4, "l2": 1e-4},
        "network": {"agents": AGENTS},
        "algorithm": {"name": "p2d2"},
        "stop": {"tolerance": 0, "max_iterations": iterations},
        **sections,
    }
    if a9a:
        return make_plan(parse_job({**tables, "data": {"path": str(data_file("a9a"))}}))
    job, X = parse_job(tables), np.random.default_rng(0).standard_normal((200, 50))
    return make_plan(job, table_from(X[:, 1:], np.sign(X[:, 0]), task=job.problem.task))


def checkpoints() -> list[Target]:
    """Compares the stretches between sync points that write or delete one with all the others."""
    saved: set[int] = set()
    with tempfile.TemporaryDirectory(dir=".") as state:  # /tmp may not be a disk

        def observe(progress: Progress) -> None:
            files = Path(state).glob("agent-0/*.ckpt")
            saved.update(int(file.stem.rpartition("-")[2]) for file in files)

        outcome, _ = LocalRun(_plan(15_000, a9a=True), observe, Path(state)).run()
    burdened: list[float] = []
    plain: list[float] = []
    deleting = False
    for before, after in pairwise(outcome.history[1:]):
        saving = before.iteration in saved
        (burdened if saving or deleting else plain).append(after.seconds - before.seconds)
        deleting = saving
    share = (mean(burdened) - mean(plain)) * len(burdened) / (sum(burdened) + sum(plain))
    detail = f"{len(saved)} checkpoints in {outcome.seconds:.0f} s"
    return [Target("checkpoints, % of a clean run", 100 * share, at_most=5, detail=detail)]


def comeback() -> list[Target]:
    """From the restart until all agents are past the iteration of the kill, replay included."""
    kills = [
        {"kind": "kill", "agent": k % AGENTS, "at": 430 * (k + 1), "seconds": 1.0}
        for k in range(12)
    ]
    run = LocalRun(_plan(430 * (len(kills) + 1), a9a=True, faults=kills), lambda progress: None)
    run.run()
    times = [report.recovery_seconds or np.inf for report in run.faults]
    detail = f"the worst of {len(times)} kills; median {median(times):.2f}"
    return [Target("seconds until the run moves again", max(times), at_most=3, detail=detail)]


def frozen() -> list[Target]:
    """From SIGSTOP until the coordinator calls the agent missing."""
    times = []
    for k in range(AGENTS):
        pause = {"kind": "pause", "agent": k % AGENTS, "at": 100 + 700 * k}
        plan = _plan(10**6, faults=[pause], recovery={"patience": 0.1})
        outcome, _ = LocalRun(plan, lambda progress: None).run()
        first = {event.kind: event.seconds for event in reversed(outcome.events)}
        times.append(first["missing"] - first["fault"])
    detail = f"the worst of {len(times)}; best {min(times):.1f}"
    return [Target("seconds to notice a frozen agent", max(times), at_most=15, detail=detail)]


def memory() -> list[Target]:
    """Each agent's resident size at the end, against that after the first tenth of the run."""
    count = 200
    iterations = 500 * count
    resets = [
        {"kind": "reset", "link": [k % AGENTS, (k + 1) % AGENTS], "at": 500 * k + 125}
        for k in range(count)
    ]
    sizes: dict[int, list[float]] = {}

    def observe(progress: Progress) -> None:
        if progress.iteration in (iterations // 10, iterations - 200):
            sizes[progress.iteration] = [
                memory_of(agent.pid, "VmRSS") for agent in run.agents.values()
            ]

    run = LocalRun(_plan(iterations, faults=resets), observe)
    outcome, _ = run.run()
    early, late = max(zip(*sizes.values(), strict=True), key=lambda pair: pair[1] / pair[0])
    done = sum(report.healed_seconds is not None for report in run.faults)
    detail = (
        f"{early:.1f} to {late:.1f} MB over {outcome.history[-1].iteration:,} iterations "
        f"and {done} resets"
    )
    return [
        Target("growth of an agent's memory, %", 100 * (late / early - 1), at_most=5, detail=detail)
    ]


if __name__ == "__main__":
    sys.exit(run_parts(checkpoints, comeback, frozen, memory))
