import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from peeropt_core.errors import RunError
from peeropt_core.graphs.epoch_graph import arrange, blueprint
from peeropt_core.graphs.spec import NetworkSpec
from peeropt_core.graphs.topologies import TOPOLOGIES

CHAIN = (("oslo", "bonn"), ("bonn", "rome"), ("rome", "bari"))


def planned(agents=None, **keys):
    return blueprint(NetworkSpec(**keys), agents, 0)


@given(st.sampled_from(list(TOPOLOGIES)), st.sets(st.integers(0, 12), min_size=1))
def test_any_members_are_connected_and_keep_their_links(topology, members):
    plan = planned(10, topology=topology)
    layout = arrange(plan, members)
    graph = nx.empty_graph(members)
    graph.add_edges_from(layout.edges)
    assert set(graph) == members
    assert nx.is_connected(graph)
    assert {edge for edge in plan.edges if members >= set(edge)} <= set(layout.edges)
    W = layout.W.toarray()
    np.testing.assert_allclose(W.sum(axis=0), 1)
    for at, rank in enumerate(layout.members):
        place = layout.place(rank)
        assert place.own_weight == W[at, at]
        degrees = (max(graph.degree[rank], graph.degree[j]) for j in place.neighbours)
        assert place.weights == tuple(1 / (1 + degree) for degree in degrees)


@given(st.sets(st.integers(0, 7), min_size=1), st.sets(st.tuples(*[st.integers(0, 7)] * 2)))
def test_a_dead_link_is_never_used(members, dead):
    try:
        layout = arrange(planned(6), members, dead)
    except RunError as error:
        assert str(error).startswith("Dead links (agent-")
    else:
        assert not any((a, b) in dead or (b, a) in dead for a, b in layout.edges)
        assert layout.spectrum.gap > 0


def test_nothing_is_added_while_the_graph_holds_together():
    assert arrange(planned(4), [0, 2, 3]).edges == ((0, 3), (2, 3))


def test_a_line_closes_over_a_run_of_lost_agents():
    assert arrange(planned(5, topology="line"), [0, 1, 4]).edges == ((0, 1), (1, 4))


def test_the_leaves_of_a_lost_hub_form_a_chain_around_dead_links():
    star = planned(4, topology="star")
    assert arrange(star, [1, 2, 3]).edges == ((1, 2), (2, 3))
    assert arrange(star, [1, 2, 3], [(2, 1)]).edges == ((1, 3), (2, 3))


def test_a_users_graph_is_repaired_only_if_the_job_allows_it():
    with pytest.raises(RunError, match=r"loss of bonn cuts off oslo.*repair = true"):
        arrange(planned(edges=CHAIN), [0, 2, 3])
    assert arrange(planned(edges=CHAIN), [1, 2, 3]).edges == ((1, 2), (2, 3))
    assert arrange(planned(edges=CHAIN, repair=True), [0, 2, 3]).edges == ((0, 2), (2, 3))


def test_repair_can_be_forbidden_for_a_generated_graph():
    with pytest.raises(RunError, match="loss of agent-1"):
        arrange(planned(3, topology="line", repair=False), [0, 2])


@pytest.mark.parametrize("repair", [True, False])
def test_dead_links_that_divide_the_graph_are_named(repair):
    with pytest.raises(RunError, match=r"Dead links \(rome – bari\) cut off bari"):
        arrange(planned(edges=CHAIN, repair=repair), dead_links=[(3, 2)])


def test_newcomers_link_to_the_two_least_linked_members():
    layout = arrange(planned(4, topology="line"), range(6))
    assert (layout.place(4).neighbours, layout.place(5).neighbours) == ((0, 3), (0, 1))


def test_a_closed_graph_takes_no_newcomer():
    with pytest.raises(RunError, match="no place for agent-4"):
        arrange(planned(edges=CHAIN), range(5))


def test_a_network_needs_a_member():
    with pytest.raises(RunError, match="No agent is left"):
        arrange(planned(), [])
