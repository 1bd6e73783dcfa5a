import inspect
import math

import numpy as np
import pytest

from peeropt_core.errors import Diverged, RunError
from peeropt_core.graphs.epoch_graph import arrange, blueprint
from peeropt_core.graphs.spec import NetworkSpec
from peeropt_core.masking.network import MaskedNetwork
from peeropt_core.masking.packet import Packet
from peeropt_core.masking.party import Party
from peeropt_core.network import UNION, Network
from peeropt_core.solver.simulator import LockStep
from peeropt_proto.reliable_link import wire_size

RNG = np.random.default_rng(0)
X = RNG.standard_normal((40, 3, 4)) * 10.0 ** RNG.integers(-9, 9, (40, 3, 4))


def everywhere(program, agents=5, topology="ring"):
    """Each agent's result, and the number of passes."""
    layout = arrange(blueprint(NetworkSpec(topology=topology), agents, seed=1))
    nets = [MaskedNetwork(layout.place(rank), Party(str(rank))) for rank in range(agents)]
    results = LockStep(layout, nets, wire_size).run([program(net) for net in nets])
    return results, sum(sum(net.messages) for net in nets) / (2 * (agents - 1))


def exact(terms):
    return np.apply_along_axis(math.fsum, 0, terms)


@pytest.mark.parametrize("agents", [3, 40])
def test_a_total_is_the_exact_sum_in_the_shape_and_kind_of_its_terms(agents):
    results, passes = everywhere(
        lambda net: net.total(X[net.rank], np.array([net.rank, -1]), np.zeros(0)), agents
    )
    for total, counts, empty in results:
        np.testing.assert_array_max_ulp(total, exact(X[:agents]), 1)
        assert counts.tolist() == [sum(range(agents)), -agents] and counts.dtype == np.int64
        assert empty.shape == (0,)
    assert passes == 2


def test_neither_the_tree_nor_the_masks_change_a_bit():
    runs = [
        everywhere(lambda net: net.total(X[net.rank]), 9, topology)[0]
        for topology in ("line", "line", "star")
    ]
    assert len({total.tobytes() for results in runs for (total,) in results}) == 1


def test_only_what_the_root_makes_of_a_total_comes_down():
    results, _ = everywhere(lambda net: net.total(X[net.rank], then=lambda s: (np.sign(s[0]),)))
    assert all(np.array_equal(signs, np.sign(exact(X[:5])[0])) for (signs,) in results)


@pytest.mark.parametrize("size", [3, 3000])
@pytest.mark.parametrize("odd", [1e-60, -1e50, 5e-324, 1e300])
def test_one_agents_extreme_term_costs_one_more_pass_once_and_no_digit(size, odd):
    terms = np.zeros((5, size))
    terms[:, 0], terms[3, 1] = X[:5, 0, 0].round(), odd

    async def twice(net):
        await net.total(np.ones(7), terms[net.rank])
        return await net.total(np.ones(7), terms[net.rank])

    results, passes = everywhere(twice)
    assert results[0][0].tolist() == [5.0] * 7
    assert np.array_equal(results[0][1], terms.sum(axis=0))
    assert passes == 4


def test_a_total_that_must_be_sent_again_does_not_show_the_sum_of_the_terms_that_fitted():
    def first_attempt():
        packet = Packet([np.array([1.0, 2.0])], [0], 3)
        packet.add(Packet([np.array([1e20, 4.0])], [0], 3).sealed())
        (total,), needed = packet.opened()
        assert needed == [1]
        return total

    assert (first_attempt() != first_attempt()).all()


@pytest.mark.parametrize("term", [np.inf, np.nan, 1e308])
def test_a_term_or_a_total_beyond_the_doubles_is_an_error(term):
    with pytest.raises(Diverged):
        everywhere(lambda net: net.total(np.array([term]), then=lambda _: (np.ones(1),)))


def test_integers_that_would_be_rounded_are_an_error():
    with pytest.raises(RunError, match="overflows"):
        everywhere(lambda net: net.total(np.array([2**51 + 1])))


def test_terms_of_different_sizes_are_an_error():
    with pytest.raises(RunError, match="differ in size"):
        everywhere(lambda net: net.total(np.ones(2 + (net.rank == 3))))


def test_masks_that_do_not_cancel_are_an_error_and_never_a_total():
    async def out_of_step(net):
        await net.total(np.ones(1))
        if net.rank == 3:
            net._streams[0].update(bytes(4))
        return await net.total(np.ones(1))

    with pytest.raises(RunError, match="do not cancel"):
        everywhere(out_of_step)


def test_two_agents_are_too_few():
    with pytest.raises(RunError, match="among 2 agents"):
        everywhere(lambda net: net.total(np.ones(1)), 2, "line")


UNMASKABLE = {
    "mix": lambda net: net.mix(np.ones(2)),
    "push": lambda net: net.push(np.ones(2)),
    "send": lambda net: net.send(net.neighbours[0], np.ones(2)),
    "exchange": lambda net: net.exchange(np.ones(2)),
    "maximum": lambda net: net.maximum(1.0),
    "total": lambda net: net.total(np.arange(2), combine=UNION),
}


@pytest.mark.parametrize("name", UNMASKABLE)
def test_what_is_not_a_sum_is_refused(name):
    with pytest.raises(RunError, match="cannot be masked"):
        everywhere(UNMASKABLE[name])


def test_a_network_has_no_other_way_to_send():
    ways = {name for name, _ in inspect.getmembers(Network, inspect.iscoroutinefunction)}
    assert ways == {*UNMASKABLE, "mean", "receive", "listen"}
