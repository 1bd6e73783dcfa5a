import numpy as np
import pytest

from peeropt_core.algorithms.argmax_of_sum import argmax_of_sum
from peeropt_core.network import Purpose
from tests.support.iterates import by_hand
from tests.support.simulation import IRREGULAR, make_shards, plan_of


def found(V):
    """Each agent's answer, and the bytes that all sent for it."""

    async def work(algorithm):
        net = algorithm.net
        with net.counting_as(Purpose.SYNC):
            return await argmax_of_sum(net, V[net.rank]), net.bytes[Purpose.SYNC]

    plan = plan_of(
        make_shards(), problem={"loss": "squared"}, algorithm={"name": "dgd"}, network=IRREGULAR
    )
    answers, sent = zip(*by_hand(plan, work), strict=True)
    return set(answers), sum(sent)


@pytest.mark.parametrize("size", [1, 64, 65, 1001])
@pytest.mark.parametrize("left", [1, 1e-4, 1e-10], ids="{:g}-survives-cancelling".format)
@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_the_peak_is_that_of_the_exact_sum(size, left, scale):
    V = scale * np.random.default_rng(size).standard_normal((5, size))
    V -= (1 - left) * V.mean(axis=0)
    k = abs(V.sum(axis=0)).argmax()
    assert found(V)[0] == {(k, np.sign(V[:, k].sum()))}


def test_a_sum_of_zeros_has_no_sign():
    assert found(np.zeros((5, 100)))[0] == {(0, 0)}


def test_a_clear_peak_costs_about_two_bytes_an_entry_and_link():
    assert found(np.random.default_rng(0).standard_normal((5, 4000)))[1] < 2.1 * 4000 * 4
