"""SIGKILL to each party of the standing services, in mid-job and with jobs queued."""

import signal

import pytest
import tomli_w

from tests.support.deployments import invoke
from tests.support.processes import PATIENCE, wait_until, weights_in
from tests.support.standing_processes import services

pytestmark = pytest.mark.slow

# With --pace, it lasts long enough to be hit.
LONG = {
    "problem": {"loss": "squared"},
    "algorithm": {"name": "p2d2"},
    "stop": {"tolerance": 0, "max_iterations": 60, "check_every": 2},
    "recovery": {"checkpoint_seconds": 0, "patience": PATIENCE},
}


def test_no_kill_loses_a_job_or_changes_a_bit(tmp_path):
    (tmp_path / "long.toml").write_text(tomli_w.dumps(LONG))
    (tmp_path / "open.toml").write_text("masked = false\n")
    with services(tmp_path, "--pace", 0.03, "--policy", "open.toml") as study:
        remote, at = study.remote, ("--coordinator", study.address)
        remote.solve(LONG, out=tmp_path / "clean")
        quick = remote.solve(loss="squared").coef.tobytes()

        def freeze_in_mid_job(job):
            """Rome stands still with a checkpoint saved, so the job cannot end meanwhile."""
            pattern = f"peeropt-state/Rome/job-{job:06d}-*/*.ckpt"
            wait_until(lambda: any(tmp_path.glob(pattern)), "a checkpoint")
            study.processes["Rome"].send_signal(signal.SIGSTOP)

        submitter = study.spawn("submitter", "submit", "long.toml", *at, "--out", "killed")
        freeze_in_mid_job(3)
        survivor = study.spawn("survivor", "submit", "long.toml", *at, "--out", "survived")
        study.expect("survivor", "Waiting for job 3")
        queued = remote.submit(loss="squared")
        assert [job.state for job in remote.jobs()[2:]] == ["running", "queued", "queued"]
        assert submitter.poll() is None
        for label in ("submitter", "hub", "Rome"):
            study.kill(label)
        study.start("hub"), study.start("Rome")

        freeze_in_mid_job(4)
        study.kill("Oslo"), study.start("Oslo")
        study.processes["Rome"].send_signal(signal.SIGCONT)

        assert survivor.wait(PATIENCE) == 0, study.log("survivor")
        invoke("submit", *at, "--fetch", 3, "--out", tmp_path / "killed")
        assert remote.fetch(queued).coef.tobytes() == quick
        assert [remote.fetch(job).recoveries for job in (3, 4)] == [1, 1]
        for name in ("killed", "survived"):
            assert weights_in(tmp_path / name).tobytes() == weights_in(tmp_path / "clean").tobytes()
        assert len(remote.jobs()) == 5

        for label in ("Bonn", "hub"):
            study.processes[label].terminate()
            assert study.processes[label].wait(PATIENCE) == 0
