import pytest

from peeropt_coordinator.resume_point import Beginning, find_beginning


def beginning(run, held, dead_links=(), **changes):
    """`changes` are those of agent 0."""
    members = {
        rank: run.connection(rank, inventory=keys, **({} if rank else changes))
        for rank, keys in held.items()
    }
    return find_beginning(run.journal, members, list(dead_links))


def test_the_newest_checkpoint_that_all_hold_is_resumed(begun):
    held = {0: [(2, 20), (2, 40), (2, 60)], 1: [(2, 20), (2, 40)], 2: [(2, 40), (2, 60)]}
    assert beginning(begun(), held) == Beginning(False, 40, dict.fromkeys(held, (2, 40)))


def test_without_a_shared_one_the_run_is_replayed(begun):
    assert beginning(begun(), {0: [], 1: [(2, 20)], 2: [(2, 20)]}) == Beginning(False, 0, {})


def test_a_lost_state_folder_begins_an_era_from_the_others_iterates(begun):
    held = {0: [], 1: [(2, 20)], 2: [(2, 20), (2, 40)]}
    assert beginning(begun(), held, token="new") == Beginning(True, 40, {1: (2, 20), 2: (2, 40)})


def test_a_checkpoint_of_an_earlier_era_is_never_resumed_exactly(begun):
    run = begun()
    run.journal.era_iteration = 20
    held = {rank: [(1, 20)] for rank in range(3)}
    assert beginning(run, held) == Beginning(True, 20, dict.fromkeys(held, (1, 20)))


@pytest.mark.parametrize(("ranks", "dead_links"), [((0, 2), ()), ((0, 1, 2), [(0, 1)])])
def test_another_network_begins_an_era(begun, ranks, dead_links):
    held = {rank: [(2, 40)] for rank in ranks}
    assert beginning(begun(), held, dead_links) == Beginning(True, 40, dict.fromkeys(held, (2, 40)))
