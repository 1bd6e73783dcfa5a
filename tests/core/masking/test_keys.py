import msgspec
import networkx as nx
import numpy as np
import pytest

from peeropt_core.errors import RunError
from peeropt_core.masking.keys import KeyAgreement, partners
from peeropt_core.masking.party import Party


def agreements(agents=4):
    return [KeyAgreement(Party(f"site {rank}"), rank, agents) for rank in range(agents)]


def lines(announcements):
    return b"".join(announcement.line() for announcement in announcements)


def test_both_of_a_pair_have_one_key_that_no_other_pair_has():
    everyone = agreements()
    keys = [one.shared_keys(lines(other.own for other in everyone)) for one in everyone]
    assert all(keys[a][b] == keys[b][a] for a in range(4) for b in range(a))
    assert len({key for own in keys for key in own.values()}) == 6


def public_keys(agents, seed):
    return [np.random.default_rng([seed, rank]).bytes(32) for rank in range(agents)]


def test_in_a_large_network_each_has_a_few_partners_and_all_are_connected_through_them():
    keys = public_keys(100, 0)
    graph = nx.DiGraph({rank: partners(rank, keys) for rank in range(100)})
    assert nx.reciprocity(graph) == 1 and nx.is_strongly_connected(graph)
    degrees = [degree for _, degree in graph.out_degree]
    assert min(degrees) >= 7 and np.mean(degrees) <= 14


def test_whatever_keys_the_others_choose_an_agent_keeps_the_partners_that_it_drew():
    def kept(own):
        trials = (set(partners(0, [own, *public_keys(99, seed)])) for seed in range(5))
        return set.intersection(*trials)

    first, second = map(kept, public_keys(2, 99))
    assert len(first) == len(second) == 7 and first != second


@pytest.mark.parametrize(
    ("rank", "change", "complaint"),
    [
        (0, {"key": bytes(range(32))}, "one key from each"),
        (2, {"rank": 1}, "one key from each"),
        (2, {"name": "site 1"}, "one key from each"),
        (2, {"rank": "two"}, "malformed"),
        (2, {"key": b"short"}, r"'site 2' \(rank 2\) is refused: it is no X25519 key"),
        (2, {"key": bytes(32)}, "'site 2' .* no X25519 key"),
    ],
)
def test_a_wrong_list_of_keys_is_refused(rank, change, complaint):
    everyone = agreements()
    announced = [one.own for one in everyone]
    announced[rank] = msgspec.structs.replace(announced[rank], **change)
    with pytest.raises(RunError, match=complaint):
        everyone[0].shared_keys(lines(announced))


def test_an_announcements_size_does_not_follow_the_chance_length_of_its_signature():
    own = agreements()[0].own
    sizes = {len(msgspec.structs.replace(own, signature=b"s" * n).line()) for n in range(66, 73)}
    assert len(sizes) == 1 and sizes.pop() % 8 == 0
