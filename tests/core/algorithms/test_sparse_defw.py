import math

import numpy as np
import pytest

from benchmarks import papers
from peeropt.experiments import synthetic_data
from peeropt_core.errors import InputError
from peeropt_core.network import Purpose
from tests.support.iterates import assert_follows, traced
from tests.support.matrix_forms import Whole, stream
from tests.support.simulation import make_shards, simulated

BALL = {"loss": "squared", "constraint": "l1-ball", "radius": 5.0}


@pytest.mark.parametrize("select", ["extreme", "random"])
@pytest.mark.parametrize("aggregate", ["gossip", "tree"])
def test_iterates_match_the_matrix_form(select, aggregate):
    shards = make_shards(features=150)
    run = traced(
        shards, BALL, 25, name="sparse-defw", select=select, aggregate=aggregate, growth=0.3
    )
    whole, W = Whole(shards, **BALL), run.W if aggregate == "gossip" else np.full((5, 5), 0.2)
    X, iterates = whole.zeros(), []
    for t in range(1, 26):
        X, picks = W @ X, math.ceil(2 + 0.3 * t)
        G, mask = whole.gradients(X), np.zeros(150)
        for i, g in enumerate(G):
            extreme, drawn = np.argsort(-abs(g))[:picks], stream(t, i).integers(150, size=picks)
            mask[extreme if select == "extreme" else drawn] = 1
        G = np.linalg.matrix_power(W, math.ceil(math.log(t) + 1)) @ (G * mask)
        X = X + 2 / (t + 1) * (whole.atoms(G) - X)
        iterates.append(X)
    assert_follows(run, iterates)


def test_the_bytes_do_not_grow_with_the_number_of_features():
    def sent(features):
        run = traced(make_shards(features=features), BALL, 5, name="sparse-defw")
        return run.outcome.cost.bytes[Purpose.ALGORITHM]

    assert sent(20_000) < 1.3 * sent(1000)


def test_mixing_grows_faster_once_the_papers_rounds_fall_short():
    def sent(iterations):
        run = simulated(
            make_shards(sizes=(9, 9, 9)),
            problem=BALL,
            algorithm={"name": "sparse-defw"},
            network={"topology": "line", "weights": "lazy-metropolis"},
            stop={"tolerance": 0, "max_iterations": iterations},
        )
        return run.outcome.cost.messages[Purpose.ALGORITHM]

    rounds = [math.ceil(math.log(t) + 1) for t in range(1, 1001)]
    rounds += [math.ceil(math.log(1000) + 1 + math.log(t / 1000, 6 / 5)) for t in range(1001, 1301)]
    assert sent(1300) == 4 * (2 * 1300 + sum(rounds))  # λ₂ = 5/6, on two links


def test_other_constraints_are_refused_with_the_methods_that_fit():
    with pytest.raises(InputError, match=r"needs the l1-ball .* These would: .*defw"):
        traced(make_shards(), {**BALL, "constraint": "box"}, 1, name="sparse-defw")


@pytest.mark.slow
def test_on_a_small_lasso_sparse_beats_dense_and_the_tree_beats_gossip():
    data = synthetic_data.lasso(agents=12, rows=20, features=3000, nonzeros=8)
    for ratio in papers.lasso(data, probability=0.5):
        # Gossip's cost grows with the links, of which the paper's network has four times as many.
        # So this asks for a fifth of the saving that the benchmark demands at full size.
        assert ratio.value > max(ratio.at_least / 5, 1), ratio.what
