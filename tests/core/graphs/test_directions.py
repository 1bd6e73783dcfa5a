"""Directed graphs and changing links: what is refused, what is drawn, and what a loss leaves."""

import re

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from peeropt_core.errors import InputError, RunError
from peeropt_core.graphs.active_links import ActiveLinks
from peeropt_core.graphs.directions import distinct, pair_without_path
from peeropt_core.graphs.epoch_graph import arrange, blueprint
from peeropt_core.graphs.repair import one_way_links
from peeropt_core.graphs.spec import NetworkSpec
from peeropt_core.job_section import parse_section


def planned(agents=None, seed=0, **keys):
    return blueprint(parse_section(NetworkSpec, keys, "network"), agents, seed)


@given(st.sets(st.tuples(st.integers(0, 5), st.integers(0, 5)), max_size=18))
def test_a_pair_is_named_exactly_when_one_has_no_path(pairs):
    graph = nx.DiGraph(list(pairs))
    graph.add_nodes_from(range(6))
    pair = pair_without_path(range(6), distinct(pairs))
    assert nx.is_strongly_connected(graph) if pair is None else not nx.has_path(graph, *pair)


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        (
            {"edges": [["oslo", "bonn"], ["bonn", "oslo"], ["bonn", "rome"]], "directed": True},
            "not strongly connected: no path leads from rome to oslo",
        ),
        ({"topology": "line", "directed": True}, "line topology is not strongly connected"),
        ({"link_failure": 1}, "link_failure = 1 is wrong"),
        ({"schedule": "matchng"}, "Did you mean 'matching'"),
        ({"schedule": "matching", "directed": True}, "talk both ways"),
        ({"schedule": "exponential", "topology": "ring"}, "Remove the other graph"),
        ({"schedule": "exponential", "link_failure": 0.1}, "Set network.directed = true"),
        ({"directed": True, "weights": "fastest"}, "Remove network.weights"),
        ({"link_failure": 0.1, "agents": 501}, "may have 500 agents"),
    ],
)
def test_bad_networks_are_refused(keys, complaint):
    with pytest.raises(InputError, match=re.escape(complaint)):
        planned(**keys)


@pytest.mark.parametrize(
    "topology", ["ring", "torus", "exponential", "complete", "erdos-renyi", "regular"]
)
def test_a_generated_graph_points_one_way_and_is_strongly_connected(topology):
    plan = planned(9, topology=topology, directed=True)
    assert nx.is_strongly_connected(nx.DiGraph(plan.arcs))
    assert len(one_way_links(plan, plan.edges)) > len(plan.edges) / 2


def test_a_file_keeps_its_directions_and_an_undirected_one_goes_both_ways(tmp_path):
    nx.write_gml(nx.DiGraph([("c", "a"), ("a", "b"), ("b", "c")]), tmp_path / "directed.gml")
    nx.write_gml(nx.path_graph(3), tmp_path / "plain.gml")
    keys = {"graph": str(tmp_path / "directed.gml"), "names": ["a", "b", "c"], "directed": True}
    assert planned(**keys).arcs == ((0, 1), (1, 2), (2, 0))
    plain = planned(graph=str(tmp_path / "plain.gml"), directed=True)
    assert plain.arcs == ((0, 1), (1, 0), (1, 2), (2, 1))


def test_a_repair_keeps_directions_where_it_can_and_leaves_every_path():
    ring = planned(6, directed=True)
    assert arrange(ring, [0, 1, 2, 3, 4, 5, 6]).pattern.links == distinct(
        [*ring.arcs, (0, 6), (6, 0), (1, 6), (6, 1)]
    )
    for members, dead in (([0, 1, 3, 4, 5], []), ([0, 2, 3, 5], []), (range(6), [(2, 3)])):
        graph = nx.DiGraph(arrange(ring, members, dead).pattern.links)
        assert nx.is_strongly_connected(graph)
        assert set(graph) == set(members)
        assert not any(graph.has_edge(*link) for link in dead)


def test_without_repair_a_broken_path_ends_the_run():
    with pytest.raises(RunError, match="No path is left from agent-1 to agent-0"):
        arrange(planned(4, directed=True, repair=False), [0, 1, 3])


@pytest.mark.parametrize("members", [range(8), [0, 1, 3, 4, 6, 7, 8], [5]])
@pytest.mark.parametrize(
    "keys",
    [
        {"topology": "grid", "link_failure": 0.3, "weights": "max-degree"},
        {"topology": "torus", "schedule": "matching", "link_failure": 0.3},
        {"schedule": "exponential"},
        {"schedule": "exponential", "directed": True, "link_failure": 0.3},
    ],
)
def test_both_ends_agree_on_each_link_and_no_mass_is_lost(keys, members):
    graph = arrange(planned(8, **keys), members)
    links = ActiveLinks(graph.pattern)
    for t in range(1, 8):
        rows = [links.row(rank, t) for rank in members]
        sent = {(row.rank, j) for row in rows for j in row.targets}
        assert sent == {(j, row.rank) for row in rows for j in row.sources}
        assert all(b in graph.neighbours[a] for a, b in sent)
        R, C = links.matrices(t)
        assert (R.sum(axis=1), C.sum(axis=0)) == (pytest.approx(1), pytest.approx(1))


def test_links_are_absent_as_often_as_asked_and_the_seed_decides_which():
    def present(seed):
        links = ActiveLinks(arrange(planned(10, seed, link_failure=0.3)).pattern)
        return [len(links.row(0, t).sources) for t in range(1000)]

    assert np.mean(present(0)) / 2 == pytest.approx(0.7, abs=0.03)
    assert present(0) == present(0) != present(1)


def test_the_exponential_schedule_averages_eight_agents_exactly_in_three_iterations():
    links = ActiveLinks(arrange(planned(8, schedule="exponential")).pattern)
    assert np.linalg.multi_dot([links.matrices(t)[0] for t in (4, 5, 6)]) == pytest.approx(1 / 8)
