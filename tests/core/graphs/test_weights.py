import msgspec
import networkx as nx
import numpy as np
import pytest

from peeropt_core.errors import InputError
from peeropt_core.graphs.epoch_graph import Blueprint, arrange, blueprint
from peeropt_core.graphs.spec import NetworkSpec
from peeropt_core.graphs.weights import RULES

KITE = ((0, 1), (0, 2), (0, 3), (1, 2), (3, 4))
LINE = np.array([[0.75, 0.25, 0], [0.25, 0.25, 0.5], [0, 0.5, 0.5]])


def laid_out(edges, weights):
    return arrange(blueprint(NetworkSpec(edges=tuple(edges), weights=weights), None, 0))


def from_file(tmp_path, text, agents=None, **keys):
    (tmp_path / "W.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    return blueprint(NetworkSpec(weights=str(tmp_path / "W.csv"), **keys), agents, 0)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("edges", [KITE, [(0, 1)], nx.cycle_graph(6).edges])
def test_every_rule_gives_a_mixing_matrix_on_the_graph(rule, edges):
    layout = laid_out(edges, rule)
    W = layout.W.toarray()
    assert (W == W.T).all()
    assert W.min() >= 0
    np.testing.assert_allclose(W.sum(axis=1), 1, atol=1e-15)
    assert tuple(zip(*np.nonzero(np.triu(W, 1)), strict=True)) == layout.edges
    assert layout.spectrum.gap == pytest.approx(1 - np.linalg.norm(W - 1 / len(W), 2), abs=1e-9)
    assert layout.spectrum.gap > 0.05


@pytest.mark.parametrize(
    ("rule", "weights"),
    [
        ("metropolis", (1 / 4, 1 / 3)),
        ("lazy-metropolis", (1 / 8, 1 / 6)),
        ("max-degree", (1 / 4, 1 / 4)),
    ],
)
def test_the_rules_follow_their_formulas(rule, weights):
    assert laid_out(KITE, rule).place(3).weights == weights


def ring_optimum(n):
    low, high = 2 - 2 * np.cos(2 * np.pi / n), 2 - 2 * np.cos(2 * np.pi * (n // 2) / n)
    return (high - low) / (high + low)


@pytest.mark.parametrize(
    ("graph", "modulus"),
    [
        (nx.path_graph(5), np.cos(np.pi / 5)),
        (nx.path_graph(30), np.cos(np.pi / 30)),
        (nx.cycle_graph(8), ring_optimum(8)),
        (nx.cycle_graph(9), ring_optimum(9)),
        (nx.star_graph(6), 5 / 6),  # negative weights would do better
        (nx.convert_node_labels_to_integers(nx.hypercube_graph(4)), 3 / 5),
        (nx.petersen_graph(), 3 / 7),
        (nx.complete_graph(5), 0),
    ],
)
def test_fastest_reaches_the_known_optimum(graph, modulus):
    assert laid_out(graph.edges, "fastest").spectrum.gap == pytest.approx(1 - modulus, rel=2e-5)


@pytest.mark.parametrize("seed", range(4))
def test_fastest_beats_metropolis_on_irregular_graphs(seed):
    edges = blueprint(NetworkSpec(topology="erdos-renyi"), 14, seed).edges
    assert laid_out(edges, "fastest").spectrum.gap > laid_out(edges, "metropolis").spectrum.gap


@pytest.mark.parametrize(
    "text",
    [
        "0.75 0.25 0\n0.25 0.25 0.5\n0 0.5 0.5",
        "# W\n\n3/4, 1/4, 0\n1/4, 1/4, 1/2  # middle\n0, 1/2, 1/2\n,,\n",
        "\ufeffsep=;\r\n0,75;0,25;0\r\n0,25;0,25;0,5\r\n0;0,5;0,5\r\n",
        "0,75 0,25 0\n0,25 0,25 0,5\n0 0,5 0,5",
        '"7.5e-1"\t.25\t0\n.25\t.25\t.5\n0\t.5\t.5\n'.encode("utf-16"),
    ],
)
def test_a_matrix_alone_gives_the_graph_and_its_weights(tmp_path, text):
    plan = msgspec.json.decode(msgspec.json.encode(from_file(tmp_path, text)), type=Blueprint)
    assert (plan.edges, plan.open) == (((0, 1), (1, 2)), False)
    assert (arrange(plan).W.toarray() == LINE).all()


def test_a_matrix_may_be_saved_by_numpy_but_not_pickled(tmp_path):
    spec = NetworkSpec(weights=str(tmp_path / "W.npy"), topology="ring")
    np.save(spec.weights, LINE)
    assert arrange(blueprint(spec, None, 0)).place(0).weights == (0.25, 0.0)
    for wrong in (LINE.astype(object), LINE[:2], LINE * np.nan):
        np.save(spec.weights, wrong)
        with pytest.raises(InputError, match=r"W\.npy"):
            blueprint(spec, None, 0)


@pytest.mark.parametrize(
    "text", [("0.333333 " * 3 + "\n") * 3, "0 .500001 .5\n.500001 0 .5\n.5 .5 0"]
)
def test_rounded_weights_are_made_exactly_stochastic(tmp_path, text):
    W = arrange(from_file(tmp_path, text)).W.toarray()
    np.testing.assert_allclose(W.sum(axis=0), 1, rtol=0, atol=1e-15)


def test_a_matrix_gives_way_to_metropolis_once_the_graph_changes(tmp_path):
    plan = from_file(tmp_path, ".8 .1 .1\n.1 .8 .1\n.1 .1 .8")
    assert arrange(plan, [0, 1, 2]).place(0).weights == (0.1, 0.1)
    assert arrange(plan, [0, 1]).place(0).weights == (0.5,)
    assert arrange(plan, dead_links=[(0, 2)]).place(0).weights == (1 / 3,)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (".5 .5\n.4 .6", {}, "not symmetric: row 1, column 2"),
        (".5 .5\n.5 .6", {}, "not doubly stochastic: row 2 sums to 1.1"),
        ("1.5 -.5\n-.5 1.5", {}, "negative"),
        ("1/3 1/3 1/3\n" * 3, {"topology": "line"}, "not on the graph: row 1, column 3"),
        ("1 0\n0 1", {"topology": "line"}, "does not mix.*separate groups"),
        ("1 0\n0 1", {}, "disconnected"),
        ("0 1\n1 0", {}, "does not mix.*eigenvalue -1"),
        (".5 .5\n.5 nan", {}, "line 2: 'nan' is not a number"),
        (".5 .5\n.5 1e999", {}, "not finite"),
        (".5 .5\n\n.5", {}, "line 3: 1 weights"),
        ("a,b\n.5,.5\n.5,.5", {}, "line 1: 'a'"),
        (".5 .5\n.5 .5", {"agents": 3}, "2 in .*W.csv, but 3"),
        ("", {}, "holds no matrix"),
    ],
)
def test_a_bad_matrix_is_refused_with_its_cause(tmp_path, text, keys, message):
    with pytest.raises(InputError, match=message):
        from_file(tmp_path, text, **keys)
