"""Whole masked jobs in the simulator."""

import gzip
import io
import itertools
from dataclasses import dataclass

import numpy as np
import pytest
from sklearn.datasets import load_svmlight_file
from statsmodels.datasets import longley

import peeropt
from peeropt_core.algorithms import ALGORITHMS
from peeropt_core.errors import InputError, RunError
from tests.support.patients import CLINICS, FORMULA, patients, write_columns
from tests.support.ratings import make_ratings, trace_ball
from tests.support.real_runs import weights
from tests.support.simulation import make_shards, plan_of, simulated

MASKED = {"masked": True}
SQUARED, LOGISTIC = make_shards(), make_shards("logistic")
HOLES = [(np.where(X > 2, np.nan, X), y) for X, y in SQUARED]
COUNTS = [(X, np.round(np.exp(y / 3))) for X, y in SQUARED]
CLASSES = [(X, np.digitize(y, [-1, 1])) for X, y in SQUARED]
EXTREME = [(X * 10.0 ** np.arange(-30, 40, 10), y) for X, y in LOGISTIC]
WIDE = make_shards("logistic", sizes=(90, 80, 70), features=70)
_LONGLEY = longley.load_pandas()
LONGLEY = [(_LONGLEY.exog.to_numpy()[at::4], _LONGLEY.endog.to_numpy()[at::4]) for at in range(4)]

JOBS = {
    "longley": (LONGLEY, {"loss": "squared"}, {}),
    "scales from 1e-30 to 1e30": (EXTREME, {"loss": "logistic"}, {}),
    "gaps": (HOLES, {"loss": "squared", "l2": 0.1}, {"missing": "mean", "standardize": True}),
    "lasso": (SQUARED, {"loss": "squared", "l1": 0.1}, {}),
    "a ball": (LOGISTIC, {"loss": "logistic", "constraint": "l1-ball", "radius": 1.0}, {}),
    "three classes": (CLASSES, {"loss": "logistic", "l2": 0.01}, {}),
    "poisson": (COUNTS, {"loss": "poisson"}, {}),
    "a Hessian in 128 bits": (WIDE, {"loss": "logistic", "l2": 0.01}, {}),
}


def assert_agree(shards, **sections):
    plain, masked = simulated(shards, **sections), simulated(shards, **sections, privacy=MASKED)
    assert plain.status == masked.status == "converged"
    assert plain.outcome.ending.warnings == masked.outcome.ending.warnings
    np.testing.assert_allclose(weights(masked.model), weights(plain.model), rtol=1e-9)


@pytest.mark.parametrize("name", JOBS)
def test_each_masked_coefficient_agrees_with_the_plain_one(name):
    shards, problem, data = JOBS[name]
    assert_agree(shards, problem=problem, data=data)


@pytest.mark.parametrize(
    ("problem", "data"),
    [
        ({"loss": "logistic"}, {"formula": FORMULA}),
        ({"loss": "gamma", "errors": "robust"}, {"formula": "age ~ ward", "weights": "salary"}),
        ({"loss": "cox"}, {"formula": "age ~ sex + ward", "event": "smoker"}),
        ({"loss": "logistic"}, {"formula": FORMULA, "site_effects": True}),
    ],
)
def test_standard_errors_agree_and_no_sites_own_intercept_is_in_the_model(tmp_path, problem, data):
    files = [str(write_columns(tmp_path / f"{name}.csv", patients(name))) for name in CLINICS]
    plain, masked = (
        simulated(problem=problem, data=data | {"shards": files}, privacy={"masked": masks}).model
        for masks in (False, True)
    )
    np.testing.assert_allclose(masked.coef, plain.coef, rtol=1e-9)
    np.testing.assert_allclose(masked.inference.coef, plain.inference.coef, rtol=1e-9)
    assert (len(plain.sites), masked.sites) == (3 * ("site_effects" in data), ())


@pytest.mark.slow
def test_each_coefficient_agrees_on_unscaled_covtype(real_data):
    """On a tenth of the rows. benchmarks/masks.py has them all."""
    with gzip.open(real_data / "covtype.gz") as file:
        X, y = load_svmlight_file(io.BytesIO(b"".join(itertools.islice(file, 0, None, 10))))
    shards = [(X[at::10], y[at::10]) for at in range(10)]
    assert_agree(shards, problem={"loss": "logistic", "l2": 1e-4})


def test_auto_takes_a_method_on_sums_for_a_loss_that_is_not_convex():
    sections = {"problem": {"loss": "sigmoid", "l2": 0.01}}
    assert plan_of(LOGISTIC, **sections, privacy=MASKED).job.algorithm.name == "lbfgs"
    assert_agree(LOGISTIC, **sections, algorithm={"name": "lbfgs"})


@pytest.mark.parametrize(
    ("shards", "sections", "reason"),
    [
        (SQUARED[:2], {}, "at least 3 agents, and this job has 2"),
        (SQUARED, {"algorithm": {"name": "nids"}}, "nids cannot run on masked.*: newton, lbfgs"),
        (SQUARED, {"recovery": {"on_loss": "continue"}}, "with and without a lost agent"),
        (make_ratings(agents=4)[1], {"problem": trace_ball(1.0)}, "by masked sums alone"),
    ],
)
def test_a_job_whose_terms_could_not_stay_hidden_is_refused(shards, sections, reason):
    with pytest.raises(InputError, match=reason):
        plan_of(shards, **{"problem": {"loss": "squared"}} | sections, privacy=MASKED)


@dataclass
class State:
    x: np.ndarray


class Descent(peeropt.Algorithm):
    """A user's method that has never heard of masks."""

    async def start(self, x):
        self.bound = await self.lipschitz()
        return State(x)

    async def step(self, state, t):
        state.x = state.x - await self.net.mean(self.problem.gradient(state.x)) / self.bound


class Gossip(Descent):
    async def step(self, state, t):
        state.x = await self.net.mix(state.x)


def test_a_users_method_on_sums_is_masked_and_one_that_gossips_is_stopped(monkeypatch):
    monkeypatch.setattr(ALGORITHMS, "_entries", ALGORITHMS._entries | {"own": Descent})
    sections = {"problem": {"loss": "squared", "l2": 10.0, "intercept": False}, "privacy": MASKED}
    own = simulated(SQUARED, **sections, algorithm={"name": "own"}, stop={"check_every": 10})
    assert own.status == "converged"
    assert own.model.coef == pytest.approx(simulated(SQUARED, **sections).model.coef, abs=1e-3)
    ALGORITHMS._entries["own"] = Gossip
    with pytest.raises(RunError, match="needs gossip, which cannot be masked"):
        simulated(SQUARED, **sections, algorithm={"name": "own"})
