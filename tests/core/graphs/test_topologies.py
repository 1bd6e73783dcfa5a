import os
import subprocess
import sys

import msgspec
import networkx as nx
import numpy as np
import pytest

from peeropt_core.errors import InputError
from peeropt_core.graphs.epoch_graph import Blueprint, arrange, blueprint
from peeropt_core.graphs.spec import NetworkSpec
from peeropt_core.graphs.topologies import TOPOLOGIES
from peeropt_core.job_section import parse_section


def planned(agents=None, seed=0, **keys):
    return blueprint(parse_section(NetworkSpec, keys, "network"), agents, seed)


@pytest.mark.parametrize("topology", TOPOLOGIES)
def test_every_size_is_connected_with_the_shallowest_tree(topology):
    for n in (*range(1, 15), 23):
        layout = arrange(planned(n, topology=topology))
        graph = nx.empty_graph(n)
        graph.add_edges_from(layout.edges)
        assert layout.diameter == nx.diameter(graph)
        assert (layout.root, layout.depth) == (min(nx.center(graph)), nx.radius(graph))
        hops = nx.shortest_path_length(graph, layout.root)
        places = [layout.place(rank) for rank in range(n)]
        for place in places:
            assert place.neighbours == tuple(sorted(graph[place.rank]))
            assert place.degrees == tuple(graph.degree[j] for j in place.neighbours)
            assert place.children == tuple(p.rank for p in places if p.parent == place.rank)
            assert hops.get(place.parent, -1) == hops[place.rank] - 1
            assert place.own_weight + sum(place.weights) == pytest.approx(1, abs=1e-15)


@pytest.mark.parametrize(
    ("topology", "expected"),
    [
        ("ring", nx.cycle_graph(12)),
        ("line", nx.path_graph(12)),
        ("star", nx.star_graph(11)),
        ("complete", nx.complete_graph(12)),
        ("grid", nx.grid_2d_graph(3, 4)),
        ("torus", nx.grid_2d_graph(3, 4, periodic=True)),
        ("exponential", nx.circulant_graph(12, [1, 2, 4, 8])),
    ],
)
def test_fixed_topologies_match_networkx(topology, expected):
    numbered = nx.convert_node_labels_to_integers(expected, ordering="sorted")
    assert nx.utils.edges_equal(planned(12, topology=topology).edges, numbered.edges)


def test_a_prime_grid_is_not_a_line():
    assert arrange(planned(23, topology="grid")).diameter == 8


@pytest.mark.parametrize("topology", ["erdos-renyi", "geometric", "regular"])
def test_the_seed_decides_a_random_graph(topology):
    first, again, other = (planned(20, seed, topology=topology).edges for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize(
    ("keys", "chance"),
    [
        ({"topology": "erdos-renyi", "probability": 0.3}, 0.3),
        # The chance that two points of the unit square lie within r: πr² - 8r³/3 + r⁴/2.
        ({"topology": "geometric", "reach": 0.5}, np.pi / 4 - 1 / 3 + 1 / 32),
    ],
)
def test_random_graphs_have_the_expected_density(keys, chance):
    links = np.mean([len(planned(50, seed, **keys).edges) for seed in range(20)])
    assert links / 1225 == pytest.approx(chance, rel=0.05)


@pytest.mark.parametrize("degree", [2, 3, 16, 19])
def test_a_regular_graph_has_the_degree_asked_for(degree):
    graph = nx.Graph(list(planned(20, topology="regular", degree=degree).edges))
    assert [d for _, d in graph.degree] == [degree] * 20


def test_the_default_is_a_ring_of_four():
    plan = planned()
    assert plan.edges == ((0, 1), (0, 3), (1, 2), (2, 3))
    assert (plan.names[3], plan.named, plan.open) == ("agent-3", False, True)


def test_a_blueprint_survives_json():
    plan = planned(edges=[["b", "a"], ["a", "c"], ["c", "a"], ["c", "c"]])
    assert (plan.names, plan.edges, plan.named) == (("b", "a", "c"), ((0, 1), (1, 2)), True)
    assert msgspec.json.decode(msgspec.json.encode(plan), type=Blueprint) == plan


def test_names_decide_the_ranks_of_listed_edges():
    assert planned(names=["a", "b", "c"], edges=[["c", "a"], [2, "b"]]).edges == ((0, 2), (1, 2))


def test_only_methods_that_ask_are_told_the_whole_graph():
    layout = arrange(planned(3))
    assert (layout.place(0).edges, layout.place(0, with_edges=True).edges) == ((), layout.edges)


@pytest.mark.parametrize(
    ("agents", "keys", "message"),
    [
        (4, {"topology": "rign"}, "Did you mean 'ring'"),
        (4, {"weights": "metroplis"}, "Did you mean 'metropolis'"),
        (4, {"topology": "ring", "edges": [[0, 1]]}, "both describe"),
        (4, {"probability": 0.5}, "belongs to"),
        (4, {"topology": "erdos-renyi", "probability": 2}, "network.probability"),
        (30, {"topology": "erdos-renyi", "probability": 0.001}, "Raise network.probability"),
        (30, {"topology": "geometric", "reach": 0.001}, "Raise network.reach"),
        (5, {"topology": "regular", "degree": 3}, "No connected graph"),
        (10**9, {}, "2,000 agents"),
        (None, {"edges": [[0, 10**12]]}, "2,000 agents"),
        (2000, {"topology": "complete"}, "500,000 links"),
        (300, {"weights": "fastest"}, "up to 200 agents"),
        (None, {"edges": [["a", "b"], ["c", "d"]]}, r"disconnected.*\[a, b\], \[c, d\]"),
        (3, {"edges": [[0, 1]]}, r"disconnected.*\[agent-2\]"),
        (2, {"edges": [[0, 1], [1, 2]]}, "3 in network.edges, but 2 in the job"),
        (None, {"edges": [[1, 2]]}, "numbered from 0"),
        (None, {"edges": [[0, -1]]}, "numbered from 0"),
        (None, {"edges": [[0, "a"]]}, "mixes names and numbers"),
        (None, {"names": ["oslo", "rome"], "edges": [["oslo", "roma"]]}, "Did you mean 'rome'"),
        (3, {"names": ["a", "b"]}, "2 in network.names, but 3"),
        (None, {"names": ["a", "a"]}, "2 times"),
        (None, {"names": ["a\x1b[2J"]}, "printable"),
        (None, {"names": []}, "names no agent"),
    ],
)
def test_a_bad_network_is_refused_with_its_cause(agents, keys, message):
    with pytest.raises(InputError, match=message):
        planned(agents, **keys)


def test_blas_threads_change_no_bit_and_networkx_is_not_imported():
    script = """
import sys
from threadpoolctl import threadpool_limits
from peeropt_core.graphs.epoch_graph import arrange, blueprint
from peeropt_core.graphs.spec import NetworkSpec
for spec in NetworkSpec(agents=200), NetworkSpec(30, topology="geometric", weights="fastest"):
    plan, seen = blueprint(spec, None, 0), set()
    for threads in 1, 2:
        with threadpool_limits(threads):
            seen.add(arrange(plan).place(0))
    assert len(seen) == 1
assert "networkx" not in sys.modules
"""
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "2"}
    subprocess.run([sys.executable, "-c", script], check=True, env=environment)
