import pytest

from tests.support.real_runs import events
from tests.support.simulation import SIZES, make_shards

SHARDS = make_shards("logistic", SIZES[:4])
JOB = {
    "problem": {"loss": "logistic"},
    "privacy": {"masked": True},
    "recovery": {"checkpoint_seconds": 0},
}


@pytest.mark.slow
def test_a_masked_run_that_is_killed_resumes_to_the_same_bits(launcher):
    clean = launcher.run(job=JOB, shards=SHARDS)
    killed = launcher.run(
        {"kind": "kill", "agent": 2, "at": 3, "seconds": 0}, job=JOB, shards=SHARDS
    )
    assert (killed.status, len(events(killed, "resumed"))) == ("converged", 1)
    assert killed.model.to_bytes() == clean.model.to_bytes()
