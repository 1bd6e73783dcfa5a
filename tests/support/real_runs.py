"""Tiny jobs on real processes, launched from within the test so that little is spent on imports."""

import json
import re

import numpy as np

from peeropt.execution.local_run import LocalRun
from peeropt.runs.result import result_of
from tests.support.simulation import SIZES, make_shards, plan_of, pooled

L2 = 0.1
RIDGE = {"loss": "squared", "l2": L2}
SHARDS = make_shards(sizes=SIZES[:4])

# Exactly 120 iterations, with a checkpoint after every 20.
FIXED = {
    "problem": RIDGE,
    "algorithm": {"name": "p2d2"},
    "stop": {"tolerance": 0, "max_iterations": 120, "check_every": 20},
    "recovery": {"checkpoint_seconds": 0},
}
TOLERANCE = 1e-9
CONVERGING = {**FIXED, "stop": {"tolerance": TOLERANCE, "check_every": 20}}


def recovering(job, **recovery):
    return {**job, "recovery": {**job["recovery"], **recovery}}


def until(job, iteration):
    return {**job, "stop": {**job["stop"], "max_iterations": iteration}}


ENDLESS = until(FIXED, 10**9)


class Launcher:
    def __init__(self, fork_server):
        self.fork_server = fork_server
        self.local = None  # the run under way
        self._clean = {}

    def run(self, *faults, job=FIXED, shards=SHARDS, state=None, observe=None, plugins=()):
        plan = plan_of(shards, **job, faults=list(faults))
        self.local = LocalRun(plan, observe or (lambda progress: None), state, plugins)
        outcome, model = self.local.run(self.fork_server)
        return result_of(plan.job, plan.blueprint, outcome, model, faults=self.local.faults)

    def assert_same_bits(self, result, job=FIXED, history=True):
        """As the run without faults, in the model and at every sync point."""
        key = json.dumps({**job, "recovery": None})
        if key not in self._clean:
            self._clean[key] = self.run(job=job)
        clean = self._clean[key]
        assert (result.status, result.message) == (clean.status, None)
        assert weights(result.model).tobytes() == weights(clean.model).tobytes()
        found, expected = ({p.iteration: p.objective for p in r.history} for r in (result, clean))
        assert found == expected if history else found.items() <= expected.items()
        assert not result.unfired_faults


def weights(model):
    return np.append(model.coef, model.intercept)


def events(result, kind):
    return [event for event in result.events if event.kind == kind]


def resumed_from(result):
    """The iteration of each checkpoint that the run went on from."""
    return [int(re.search(r"iteration (\d+)", e.text)[1]) for e in events(result, "resumed")]


def assert_ridge_optimum(result, shards):
    """Converged, and within the promised tolerance of scikit-learn on exactly these rows."""
    from sklearn.linear_model import Ridge

    X, y = pooled(shards)
    ridge = Ridge(alpha=L2 * len(y)).fit(X, y)

    def objective(w, b):
        return np.mean((X @ w + b - y) ** 2) / 2 + L2 / 2 * w @ w

    assert result.status == "converged", result.message
    excess = objective(result.model.coef, result.model.intercept)
    excess -= objective(ridge.coef_, ridge.intercept_)
    assert excess <= TOLERANCE * np.mean(y**2) / 2
