import numpy as np
import pytest

from peeropt_core.errors import RunError
from peeropt_core.graphs.epoch_graph import arrange, blueprint
from peeropt_core.graphs.spec import NetworkSpec
from peeropt_core.network import MAXIMUM, UNION, Network
from peeropt_core.solver.simulator import LockStep
from peeropt_proto.reliable_link import wire_size

N = 9
LAYOUT = arrange(blueprint(NetworkSpec(topology="erdos-renyi", probability=0.4), N, seed=1))
X = np.random.default_rng(0).standard_normal((N, 4))


def everywhere(program):
    nets = [Network(LAYOUT.place(rank)) for rank in range(N)]
    results = LockStep(LAYOUT, nets, wire_size).run([program(net) for net in nets])
    return results, sum(sum(net.messages) for net in nets)


def test_mixing_several_vectors_takes_one_message_per_link_and_direction():
    results, messages = everywhere(lambda net: net.mix(X[net.rank], X[net.rank, :2] ** 2))
    W = LAYOUT.W.toarray()
    assert np.array([x for x, _ in results]) == pytest.approx(W @ X)
    assert np.array([y for _, y in results]) == pytest.approx(W @ X[:, :2] ** 2)
    assert messages == 2 * len(LAYOUT.edges)


def test_one_agents_average_is_its_row_of_the_product():
    place = LAYOUT.place(4)
    (mixed,) = Network(place).row.times((X[4],), [(X[j],) for j in place.neighbours])
    assert mixed == pytest.approx(LAYOUT.W.toarray()[4] @ X)


def test_a_total_gives_everyone_the_same_bits_in_two_messages_per_tree_edge():
    results, messages = everywhere(lambda net: net.total(X[net.rank]))
    assert len({total.tobytes() for (total,) in results}) == 1
    assert results[0][0] == pytest.approx(X.sum(axis=0))
    assert messages == 2 * (N - 1)


def test_totals_take_maxima_and_unions():
    maxima, _ = everywhere(lambda net: net.total(X[net.rank], combine=MAXIMUM))
    unions, _ = everywhere(lambda net: net.total(np.array([0, 1 + net.rank // 2]), combine=UNION))
    assert all(np.array_equal(largest, X.max(axis=0)) for (largest,) in maxima)
    assert all(union.tolist() == [0, 1, 2, 3, 4, 5] for (union,) in unions)


def test_only_the_root_digests_a_total():
    digesters = []

    def program(net):
        def argmax(total):
            digesters.append(net.rank)
            return (np.array([total.argmax()]),)

        return net.total(X[net.rank], then=argmax)

    results, _ = everywhere(program)
    assert digesters == [LAYOUT.root]
    assert {int(k[0]) for (k,) in results} == {X.sum(axis=0).argmax()}


def test_waiting_for_a_message_that_nobody_sends_is_an_error_and_not_a_hang():
    with pytest.raises(RunError, match="never sends"):
        everywhere(lambda net: net.receive(net.neighbours[0]))


def test_an_agent_cannot_send_beyond_its_neighbours():
    with pytest.raises(RunError, match="no link"):
        everywhere(lambda net: net.send(net.rank, X[0]))
