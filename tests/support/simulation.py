"""Small problems, and a one-line way to simulate them."""

from dataclasses import dataclass

import numpy as np

from peeropt.runs.plan import make_plan
from peeropt_core.data.in_memory import table_from
from peeropt_core.graphs.epoch_graph import arrange
from peeropt_core.job.spec import parse_job

# No two agents look alike: degrees 1 to 4, and shards of unequal size.
IRREGULAR = {"edges": [[0, 1], [1, 2], [1, 3], [2, 3], [3, 4], [1, 4]]}
SIZES = (11, 40, 23, 17, 29)


def make_shards(loss="squared", sizes=SIZES, features=7, seed=0):
    """A list of (X, y), with y = ±1 for a classification loss."""
    rng = np.random.default_rng(seed)
    truth = rng.standard_normal(features) * (np.arange(features) % 2 == 0)
    shards = []
    for rows in sizes:
        X = rng.standard_normal((rows, features)) + 0.3 * rng.standard_normal(features)
        y = X @ truth + 0.5 + rng.standard_normal(rows)
        shards.append((X, np.where(y > 0, 1.0, -1.0) if loss in ("logistic", "sigmoid") else y))
    return shards


def pooled(shards):
    return np.vstack([X for X, _ in shards]), np.concatenate([y for _, y in shards])


def plan_of(shards=None, **sections):
    """`sections` are the job's tables. Without `shards`, the job must name its files."""
    job = parse_job(sections)
    if shards is None:
        return make_plan(job)
    return make_plan(job, [table_from(X, y, task=job.problem.task) for X, y in shards])


@dataclass
class Simulated:
    outcome: object
    model: object
    points: dict  # the network's answer at each sync point, by iteration
    W: np.ndarray

    @property
    def last(self):
        return self.outcome.history[-1]

    @property
    def status(self):
        return self.outcome.ending.status

    @property
    def options(self):
        return self.outcome.ending.options


def simulated(shards=None, **sections):
    plan, points = plan_of(shards, **sections), {}
    outcome, model = plan.simulate(lambda now, x: points.__setitem__(now.iteration, x.copy()))
    return Simulated(outcome, model, points, arrange(plan.blueprint).W.toarray())
