"""A baseline's state is all that it needs to go on, and any point will do to start from."""

import pytest

from tests.support.baselines import CASES, VARIANTS
from tests.support.epochs import epoch
from tests.support.simulation import plan_of

ALL = CASES | VARIANTS


@pytest.mark.parametrize("name", ALL)
def test_a_baseline_goes_on_from_a_checkpoint_to_the_same_bits(name):
    shards, sections = ALL[name]
    stop = {"tolerance": 0, "max_iterations": 20, "check_every": 5}
    plan, members = plan_of(shards, **{**sections, "stop": stop}), list(range(len(shards)))
    resumed = epoch(plan, members, epoch(plan, members, stop_at=10), exact=True)
    whole = epoch(plan, members)
    assert resumed.model.to_bytes() == whole.model.to_bytes()
    for field in ("objective", "residual", "consensus_error"):
        assert getattr(resumed.history[-1], field) == getattr(whole.history[-1], field)


@pytest.mark.parametrize("name", [name for name in ALL if len(ALL[name].shards) > 1])
def test_a_baseline_converges_after_one_agent_leaves_and_another_joins(name):
    shards, sections = ALL[name]
    plan = plan_of(shards, **{**sections, "stop": {**sections["stop"], "check_every": 10}})
    first = epoch(plan, [0, 1, 2], stop_at=10)
    changed, fresh = epoch(plan, [0, 2, 3], first), epoch(plan, [0, 2, 3])
    last = changed.history[-1]
    assert (first.status, changed.status) == ("stopped", "converged")
    assert last.objective == pytest.approx(
        fresh.history[-1].objective, abs=plan.job.stop.tolerance * last.scale
    )
