from itertools import combinations

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist

from peeropt.web.node_positions import layout
from peeropt_core.graphs.graph import simple


def laid_out(graph):
    graph = nx.convert_node_labels_to_integers(graph, ordering="sorted")
    edges = simple(graph.edges)
    return layout(tuple(range(len(graph))), edges), edges


def crossings(points, edges):
    z = points[:, 0] + 1j * points[:, 1]

    def parts(a, b, c, d):
        sides = [((z[b] - z[a]).conjugate() * (z[end] - z[a])).imag for end in (c, d)]
        return sides[0] * sides[1] < -1e-12

    return sum(parts(*e, *f) and parts(*f, *e) for e, f in combinations(edges, 2))


PLANAR = {
    "ring": nx.cycle_graph(100),
    "ring out of order": nx.relabel_nodes(nx.cycle_graph(20), lambda node: 7 * node % 20),
    "line": nx.path_graph(30),
    "star": nx.star_graph(99),
    "tree": nx.balanced_tree(3, 3),
    "grid": nx.grid_2d_graph(10, 10),
}
TANGLED = {
    "complete": nx.complete_graph(100),
    "random": nx.gnp_random_graph(100, 0.1, seed=1),
    "karate": nx.karate_club_graph(),
    "twins": nx.complete_bipartite_graph(2, 30),
}


@pytest.mark.parametrize("name", PLANAR)
def test_rings_trees_and_grids_are_drawn_without_crossings(name):
    assert crossings(*laid_out(PLANAR[name])) == 0


@pytest.mark.parametrize("name", PLANAR | TANGLED)
def test_agents_do_not_cover_each_other(name):
    points, _ = laid_out((PLANAR | TANGLED)[name])
    assert pdist(points).min() > 0.05  # the width of one among a hundred


def test_neighbours_lie_close_in_a_graph_too_large_to_relax():
    points, edges = laid_out(nx.grid_2d_graph(30, 30))
    longest = max(np.linalg.norm(points[a] - points[b]) for a, b in edges)
    assert longest < np.median(pdist(points)) / 4


def test_a_ring_keeps_its_picture_when_an_agent_is_lost():
    ranks, whole = tuple(range(8)), simple(nx.cycle_graph(8).edges)
    repaired = simple([(2, 4), *(edge for edge in whole if 3 not in edge)])
    np.testing.assert_array_equal(layout(ranks, repaired), layout(ranks, whole))


@given(st.sets(st.tuples(st.integers(0, 13), st.integers(0, 13)), max_size=30), st.integers(0, 3))
def test_any_graph_is_placed_inside_the_square_and_always_alike(pairs, alone):
    edges = simple((2 * a, 2 * b) for a, b in pairs)
    ranks = tuple(sorted({rank for edge in edges for rank in edge} | {*range(1, 2 * alone, 2)}))
    points = layout(ranks, edges)
    assert points.shape == (len(ranks), 2)
    assert (np.abs(points) <= 1 + 1e-9).all()
    np.testing.assert_array_equal(points, layout.__wrapped__(ranks, edges))
