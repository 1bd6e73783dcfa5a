from itertools import permutations

import pytest

from peeropt_coordinator.hello_checks import Unwelcome
from peeropt_coordinator.journal import FORMAT, Journal
from peeropt_coordinator.roster import Roster

NAMED = {"names": ["Oslo", "Bonn", "Rome"]}


@pytest.mark.parametrize("changes", [{}, {"token": "lost its folder"}, {"name": "another host"}])
def test_an_agent_gets_its_rank_back_by_its_name_or_by_its_state_folder(begun, changes):
    run = begun()
    assert Roster(run.job, run.journal).rank_for(run.connection(1, **changes)) == 1


def test_a_named_rank_is_only_for_that_name(begun):
    run = begun(network=NAMED)
    with pytest.raises(Unwelcome, match="surplus"):
        Roster(run.job, run.journal).rank_for(run.connection(1, name="Paris"))


@pytest.mark.parametrize(
    ("changes", "complaint"), [({"token": "x"}, "Another agent called"), ({"name": "x"}, "surplus")]
)
def test_a_rank_that_is_taken_goes_to_no_namesake_and_no_copy(begun, changes, complaint):
    run = begun()
    roster = Roster(run.job, run.journal)
    roster.present[1] = run.connection(1)
    with pytest.raises(Unwelcome, match=complaint):
        roster.rank_for(run.connection(1, **changes))


def test_a_newcomer_gets_the_next_rank_where_the_job_goes_on_after_losses(begun):
    run = begun(recovery={"on_loss": "continue"})
    assert Roster(run.job, run.journal).rank_for(run.connection(0, name="x", token="x")) == 3


@pytest.mark.parametrize("arrivals", list(permutations(["Rome", "agent-2", "Bonn"])))
def test_ranks_follow_the_names_where_nothing_else_decides(begun, arrivals):
    run = begun()
    connections = [run.connection(0, name=name, token=name) for name in arrivals]
    roster = Roster(run.job, Journal(FORMAT, 1, "", run.journal.blueprint))
    for connection in connections:
        connection.rank = roster.rank_for(connection)
        roster.add(connection)
        roster.order_by_name()
    assert [roster.name(rank) for rank in range(3)] == ["Bonn", "Rome", "agent-2"]
