"""Real processes are lost for good: the run must reach the optimum of those who remain."""

import numpy as np
import pytest

from peeropt_core.graphs.epoch_graph import arrange
from tests.support.real_runs import CONVERGING, SHARDS, assert_ridge_optimum, events, recovering
from tests.support.simulation import make_shards, plan_of

JOB = recovering(CONVERGING, on_loss="continue", patience=0.3)
WALK = {**JOB, "algorithm": {"name": "walkman"}}


def assert_lost(result, shards, *lost):
    assert result.lost_agents == lost
    assert_ridge_optimum(result, [shard for rank, shard in enumerate(shards) if rank not in lost])
    with pytest.raises(AssertionError):
        assert_ridge_optimum(result, shards)


@pytest.mark.parametrize("name", ["p2d2", "newton"])
def test_the_loss_of_the_trees_root_gives_the_survivors_optimum(launcher, name):
    job = {**JOB, "algorithm": {"name": name}}
    root = arrange(plan_of(SHARDS, **job).blueprint).root
    result = launcher.run({"kind": "kill", "agent": root, "at": 30 * (name == "p2d2")}, job=job)
    assert_lost(result, SHARDS, root)
    assert f"agent-{root}" in events(result, "lost")[0].text
    assert events(result, "lost")[0].seconds >= events(result, "missing")[0].seconds + 0.3


def test_the_loss_of_the_middle_of_a_line_joins_its_neighbours(launcher):
    shards = make_shards()
    job = {**JOB, "network": {"topology": "line"}}
    result = launcher.run({"kind": "kill", "agent": 2, "at": 30}, job=job, shards=shards)
    assert_lost(result, shards, 2)
    assert result.links == ((0, 1), (1, 3), (3, 4))


def test_a_users_own_graph_is_not_repaired_unasked(launcher):
    job = {**JOB, "network": {"edges": [[0, 1], [1, 2], [2, 3]]}}
    result = launcher.run({"kind": "kill", "agent": 1, "at": 30}, job=job)
    assert result.status == "failed"
    assert "agent-1" in result.message and "network.repair" in result.message


def test_the_loss_of_the_tokens_holder_gives_the_survivors_optimum(launcher, tmp_path):
    def holders():
        saved = (tmp_path / f"agent-{rank}/checkpoint-0001-000000000040.ckpt" for rank in range(4))
        return [r for r, path in enumerate(saved) if path.exists() and np.load(path)["state.held"]]

    # The walk is the same in every run, and a kill at a sync point comes right after its save.
    launcher.run(
        *({"kind": "kill", "agent": a, "at": 40} for a in range(4)), job=WALK, state=tmp_path
    )
    (holder,) = holders()
    tmp_path /= "again"
    result = launcher.run({"kind": "kill", "agent": holder, "at": 40}, job=WALK, state=tmp_path)
    assert holders() == [holder]
    assert_lost(result, SHARDS, holder)


def test_faults_go_on_firing_after_a_loss(launcher):
    result = launcher.run(
        {"kind": "kill", "agent": 0, "at": 20},
        {"kind": "kill-coordinator", "at": 25},
        {"kind": "kill", "agent": 2, "at": 30},
        job=JOB,
    )
    assert_lost(result, SHARDS, 0, 2)
    assert len(result.faults) == 3


@pytest.mark.slow
def test_a_frozen_agent_is_noticed_and_left_behind(launcher):
    result = launcher.run({"kind": "pause", "agent": 1, "at": 30}, job=JOB)
    assert_lost(result, SHARDS, 1)
