"""What the papers' methods cost on the papers' problems, measured in the simulator.

    python benchmarks/papers.py [lasso] [walk] [a9a]

Bytes and messages are the wire's, sync points included. `a9a` reads that file from the folder
that PEEROPT_DATA names. The exit status is 1 if a ratio misses its target.
"""

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from measure import A9A_OPTIMUM, data_file
from peeropt.experiments import synthetic_data
from peeropt.runs.plan import Plan, make_plan
from peeropt_core.arrays import Vector
from peeropt_core.data.in_memory import table_from
from peeropt_core.job.spec import parse_job
from peeropt_core.network import Purpose
from peeropt_core.run_records import Progress, RunRecord
from targets import Target, run_parts


@dataclass(frozen=True)
class Crossing:
    """The first sync point at which the objective is low enough."""

    iteration: int
    bytes: float
    sync_bytes: float


class _Reached(Exception):
    pass


def _plan(data: synthetic_data.Synthetic, **sections: Any) -> Plan:
    job = parse_job(sections)
    return make_plan(job, [table_from(X, y, task=job.problem.task) for X, y in data.shards])


def crossings(plan: Plan, levels: Sequence[float]) -> dict[float, Crossing]:
    """For each level, a share of F(0), what the run has sent when it is seen to reach it."""
    found: dict[float, Crossing] = {}
    syncs = 0

    def observe(now: Progress, point: Vector) -> None:
        nonlocal syncs
        earlier = now.cost.bytes[Purpose.SYNC]
        this_one = earlier / max(syncs, 1)  # a sync point's own bytes are counted only by the next
        syncs += 1
        crossing = Crossing(now.iteration, sum(now.cost.bytes) + this_one, earlier + this_one)
        for level in levels:
            if now.objective <= level * now.scale:
                found.setdefault(level, crossing)
        if len(found) == len(levels):
            raise _Reached

    try:
        plan.simulate(observe)
    except _Reached:
        return found
    raise RuntimeError(f"{plan.job.algorithm.name} never reached {min(levels)} of F(0).")


def lasso(data: synthetic_data.Synthetic | None = None, probability: float = 0.1) -> list[Target]:
    """Wai et al., section V-B."""
    data = data or synthetic_data.lasso()

    def run(**algorithm: str) -> dict[float, Crossing]:
        plan = _plan(
            data,
            problem={"loss": "squared", "constraint": "l1-ball", "radius": data.radius},
            network={"topology": "erdos-renyi", "probability": probability},
            algorithm=algorithm,
            stop={"tolerance": 0, "max_iterations": 2000},
        )
        found = crossings(plan, (0.01, 0.005))
        for level, at in found.items():
            print(
                f"{' '.join(algorithm.values()):<18} {level:.1%} of F(0) by t = {at.iteration}: "
                f"{at.bytes / 1e6:,.0f} MB, {at.sync_bytes / at.bytes:.1%} of it in sync points"
            )
        return found

    dense, sparse = run(name="defw"), run(name="sparse-defw")
    tree = run(name="sparse-defw", aggregate="tree")
    return [
        Target("bytes to 1%, defw / sparse-defw", dense[0.01].bytes / sparse[0.01].bytes, 1),
        Target("bytes to 0.5%, gossip / tree", sparse[0.005].bytes / tree[0.005].bytes, 25),
    ]


def walk() -> list[Target]:
    """Mao et al., section VI-A, to 1e-12 of F(0): about 1e-6 in the model."""

    def run(stop: dict[str, int], **algorithm: Any) -> RunRecord:
        return _plan(
            synthetic_data.walkman_least_squares(),
            problem={"loss": "squared", "intercept": False},
            network={"topology": "geometric", "reach": 0.5},
            algorithm=algorithm,
            stop={"tolerance": 1e-12, **stop},
        ).simulate()[0]

    walkman = run({}, name="walkman")
    if walkman.ending.status != "converged":
        raise RuntimeError(f"walkman ended as {walkman.ending.status}.")
    step = run({"max_iterations": 1}, name="p2d2").ending.options["step"]
    tuning = [
        run({"check_every": 10, "max_iterations": 150}, name="p2d2", step=k * step, dual_step=dual)
        for k, dual in ((0.6, 1), (0.8, 1), (1, 1), (1.2, 1), (1, 0.5), (1.2, 0.5), (0.6, 2))
    ]
    # P2D2 is given its best setting, and its frequent sync points for nothing.
    best = min(o.cost.messages[Purpose.ALGORITHM] for o in tuning if o.ending.status == "converged")
    print(f"walkman: {sum(walkman.cost.messages):,} messages; p2d2, tuned: {best:,}")
    return [Target("messages, tuned p2d2 / walkman", best / sum(walkman.cost.messages), 5)]


def _on_a9a(name: str, problem: dict[str, Any], stop: dict[str, int]) -> RunRecord:
    job = {
        "data": {"path": str(data_file("a9a"))},
        "problem": {"loss": "logistic", "intercept": False, **problem},
        "network": {"agents": 10, "topology": "ring"},
        "algorithm": {"name": name},
        "stop": stop,
    }
    outcome, _ = make_plan(parse_job(job)).simulate()
    last = outcome.history[-1]
    print(
        f"{name} {problem}: {outcome.ending.status} at t = {last.iteration:,}, F = "
        f"{last.objective:.9f}, gap {last.gap:.1e}, {outcome.cost.row_gradients:,} row gradients"
    )
    return outcome


def a9a() -> list[Target]:
    """Jiang et al., section V; then P2D2 against two known optima."""
    ball, stop = {"constraint": "l1-ball", "radius": 20}, {"tolerance": 0, "max_iterations": 3000}
    full, sampled = (_on_a9a(name, ball, stop).cost.row_gradients for name in ("defw", "dstofw"))
    ratios = [Target("row gradients, defw / dstofw", full / sampled, 5)]
    optima = (({"l2": 1e-3}, A9A_OPTIMUM), ({"l1": 1e-3, "l2": 1e-4}, 0.347820365343))
    for penalty, optimum in optima:
        last = _on_a9a("p2d2", penalty, {}).history[-1]
        margin = 1e-6 * last.scale / abs(last.objective - optimum)
        ratios.append(Target(f"p2d2 {penalty}, 1e-6 of F(0) / error", margin, 1))
    return ratios


if __name__ == "__main__":
    sys.exit(run_parts(lasso, walk, a9a))
