"""Passes over the tree on real data, with the set-up and at the default tolerance."""

import numpy as np
import pytest

from tests.support.simulation import simulated

pytestmark = pytest.mark.slow
AGENTS = 4


def passes(shards=None, *, data=None, **problem):
    sections = {"problem": {"loss": "logistic", **problem}, "network": {"agents": AGENTS}}
    run = simulated(shards, data=data or {}, **sections)
    assert run.status == "converged"
    return sum(run.outcome.cost.messages) / (2 * (AGENTS - 1))


def test_a9a_with_an_intercept_takes_at_most_12(real_data):
    assert passes(data={"path": str(real_data / "a9a")}, l2=1e-3) <= 12


def test_ten_classes_of_mnist_take_at_most_80(real_data):
    parts = np.array_split(np.loadtxt(real_data / "mnist_5k.csv.gz", delimiter=","), AGENTS)
    assert passes([(part[:, :-1] / 255, part[:, -1]) for part in parts], l2=1e-3) <= 80


@pytest.mark.parametrize(("penalty", "most"), [("l2", 50), ("l1", 35)])
def test_reuters_takes_a_few_dozen(real_data, penalty, most):
    data = {"path": str(real_data / "reuters.trn.bz2")}
    assert passes(data=data, intercept=False, **{penalty: 1e-5}) <= most
