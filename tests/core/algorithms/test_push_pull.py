"""Gradient tracking on links that point one way or change, and who else may run there."""

import numpy as np
import pytest

from peeropt_core.algorithms.selection import settle
from peeropt_core.algorithms.tracking_step_limit import tracking_limit
from peeropt_core.errors import InputError
from peeropt_core.graphs.epoch_graph import arrange, blueprint
from peeropt_core.graphs.spec import NetworkSpec
from peeropt_core.job.spec import parse_job
from tests.support import changing_graphs as graphs
from tests.support.iterates import assert_follows, traced
from tests.support.matrix_forms import Whole
from tests.support.simulation import IRREGULAR, make_shards, simulated

PROBLEM = {"loss": "logistic", "l2": 0.05}
SHARDS = make_shards("logistic")
ONE_WAY = {"edges": graphs.RING_WITH_CHORDS, "directed": True}
STEPS = 20

# The job's [network], and iteration t's W from that with every link.
UNDIRECTED = {
    "failing": (IRREGULAR | {"link_failure": 0.3}, lambda W, t: graphs.failing(W, 0.3, t)),
    "matching": (IRREGULAR | {"schedule": "matching"}, lambda W, t: graphs.matching(W, 0, t)),
    "failing matching": (
        IRREGULAR | {"schedule": "matching", "link_failure": 0.5},
        lambda W, t: graphs.matching(W, 0.5, t),
    ),
    "one peer": ({"schedule": "exponential"}, lambda W, t: graphs.one_peer(5, t)),
}


def tracked(matrices, alpha):
    whole = Whole(SHARDS, **PROBLEM)
    X, iterates = whole.zeros(), []
    Y = whole.gradients(X)
    for R, C in matrices:
        X, before = R @ (X - alpha * Y), X
        Y = C @ (Y + whole.gradients(X) - whole.gradients(before))
        iterates.append(X)
    return iterates


@pytest.mark.parametrize("failure", [0, 0.3])
def test_push_pull_follows_its_matrix_form_and_sends_only_along_the_arcs(failure):
    network = ONE_WAY | {"link_failure": failure}
    run = traced(SHARDS, PROBLEM, STEPS, network, name="push-pull", step=0.3)
    matrices = [graphs.directed(ONE_WAY["edges"], 5, failure, t + 1) for t in range(STEPS)]
    assert_follows(run, tracked(matrices, 0.3))
    assert run.outcome.cost.messages[0] == 2 * sum(np.count_nonzero(R) - 5 for R, _ in matrices)


def test_push_pull_mixes_by_w_on_a_fixed_graph():
    run = traced(SHARDS, PROBLEM, STEPS, name="push-pull", step=0.3)
    assert_follows(run, tracked([(run.W, run.W)] * STEPS, 0.3))


@pytest.mark.parametrize("name", UNDIRECTED)
def test_diging_adapts_before_it_combines_where_links_change(name):
    network, W_at = UNDIRECTED[name]
    run = traced(SHARDS, PROBLEM, STEPS, network, name="diging", step=0.3)
    assert_follows(run, tracked([(W_at(run.W, t + 1),) * 2 for t in range(STEPS)], 0.3))


def test_dgd_mixes_by_the_links_that_are_present():
    network, W_at = UNDIRECTED["failing"]
    run, whole = (
        traced(SHARDS, PROBLEM, STEPS, network, name="dgd", step=0.3),
        Whole(SHARDS, **PROBLEM),
    )
    iterates = [whole.zeros()]
    for t in range(1, STEPS + 1):
        iterates.append(W_at(run.W, t) @ iterates[-1] - 0.3 * whole.gradients(iterates[-1]))
    assert_follows(run, iterates[1:])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("network", "chosen"),
    [(ONE_WAY, "push-pull"), ({"directed": True}, "push-pull"), ({"link_failure": 0.3}, "diging")],
)
def test_auto_reaches_the_pooled_optimum_with_default_steps(network, chosen):
    problem, shards = {"loss": "squared", "l2": 0.1}, make_shards()
    assert settle(parse_job({"problem": problem, "network": network})).algorithm.name == chosen
    run = simulated(shards, problem=problem, network=network, stop={"tolerance": 1e-12})
    assert run.status == "converged"
    assert run.points[run.last.iteration] == pytest.approx(
        Whole(shards, **problem).optimum(), abs=1e-5
    )


@pytest.mark.parametrize("agents", [3, 6, 12, 24])
def test_the_trials_find_the_longest_stable_step_of_a_one_way_ring(agents):
    def stable(a):  # each eigenvalue λ of R gives two of the method: (z − λ)² + aλ²(z − 1) = 0
        eigenvalues = (1 + np.exp(2j * np.pi * np.arange(1, agents) / agents)) / 2
        roots = [np.roots([1, a * v * v - 2 * v, (1 - a) * v * v]) for v in eigenvalues]
        return np.abs(roots).max() < 1

    limit = tracking_limit(arrange(blueprint(NetworkSpec(directed=True), agents, 0)).place(0))
    assert stable(limit)
    assert not stable(3 * limit)


@pytest.mark.parametrize(
    ("name", "network", "complaint"),
    [
        (
            "nids",
            {"link_failure": 0.1},
            "fixed, symmetric W. These would: dgd, push-pull, dpg, diging\\.",
        ),
        ("newton", {"schedule": "matching"}, "fixed, symmetric W"),
        (
            "diging",
            {"directed": True},
            "work both ways. These would: push-pull\\. .*network.insist",
        ),
    ],
)
def test_a_method_outside_its_theory_is_refused_with_those_that_fit(name, network, complaint):
    with pytest.raises(InputError, match=complaint):
        settle(parse_job({"problem": PROBLEM, "network": network, "algorithm": {"name": name}}))


def test_auto_says_so_where_no_method_fits():
    with pytest.raises(InputError, match="No algorithm is made for this problem"):
        settle(parse_job({"problem": PROBLEM | {"l1": 0.1}, "network": {"directed": True}}))


@pytest.mark.slow
def test_a_user_who_insists_sees_the_method_miss_the_optimum():
    def gap(name):
        network, stop = ONE_WAY | {"insist": True}, {"tolerance": 0, "max_iterations": 400}
        algorithm = {"name": name, "step": 0.3}
        return simulated(SHARDS, problem=PROBLEM, network=network, algorithm=algorithm, stop=stop)

    assert gap("diging").last.gap > 1e-4 > 1e-6 > gap("push-pull").last.gap


@pytest.mark.parametrize("name", ["newton", "walkman"])
def test_insisting_does_not_let_a_method_use_absent_links(name):
    with pytest.raises(InputError, match="picks its own links"):
        simulated(
            SHARDS, problem=PROBLEM, network=ONE_WAY | {"insist": True}, algorithm={"name": name}
        )
