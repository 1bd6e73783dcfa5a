"""Standing services as their users meet them: real processes, started once for all these tests."""

import json
import re
import urllib.request

import numpy as np
import pytest

import peeropt
from tests.support.deployments import invoke
from tests.support.processes import result_in
from tests.support.simulation import pooled
from tests.support.standing_processes import SHARDS, SITES, services, write_site

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("standing")]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    with services(tmp_path_factory.mktemp("standing")) as running:
        yield running
        assert [process.poll() for process in running.processes.values()] == [None] * 4


def least_squares(shards, columns=slice(None)):
    X, y = pooled(list(shards))
    return np.linalg.lstsq(np.column_stack([X[:, columns], np.ones(len(y))]), y)[0][:-1]


def test_one_model_after_another_equals_the_pooled_fit(study):
    points = []
    whole = study.remote.solve(loss="squared", callback=points.append)
    part = study.remote.solve(loss="squared", formula="y ~ x0 + x2")
    assert whole.coef == pytest.approx(least_squares(SHARDS.values()), abs=1e-8)
    assert part.coef == pytest.approx(least_squares(SHARDS.values(), [0, 2]), abs=1e-8)
    assert (whole.names, tuple(points)) == (SITES, whole.history)


def test_auto_chooses_a_method_that_the_masks_allow(study):
    result = study.remote.solve(loss="negated-gaussian", l2=0.1)
    assert (result.status, result.algorithm) == ("converged", "lbfgs")
    assert "masked = true" in result.job


def test_describe_pools_what_the_sites_hold(study):
    X, _ = pooled(list(SHARDS.values()))
    description = study.remote.describe(exclude=["x0"])
    assert (description.rows, tuple(description.sites)) == (len(X), SITES)
    assert description.columns["x1"].deviation == pytest.approx(X[:, 1].std(ddof=1))
    printed = invoke("describe", "--coordinator", study.address)
    assert re.search(rf"x0 +number +150 +0.0% +{X[:, 0].mean():.6g} ", printed)


def test_a_changed_file_is_read_anew_and_a_bad_one_ends_only_that_job(study):
    X, y = SHARDS["Oslo"]
    path = study.folder / "Oslo.csv"
    try:
        path.write_text(path.read_text() + "Ada Lovelace,1,1,1,1,1,1,1\n")
        with pytest.raises(peeropt.InputError, match="Oslo") as refusal:
            study.remote.solve(loss="squared")
        assert "Lovelace" not in str(refusal.value) + study.log("hub")
        write_site(path, X, -y)
        changed = {**SHARDS, "Oslo": (X, -y)}.values()
        assert study.remote.solve(loss="squared").coef == pytest.approx(least_squares(changed))
    finally:
        write_site(path, X, y)


def test_the_command_submits_lists_cancels_and_fetches(study, tmp_path):
    job, at = tmp_path / "job.toml", ("--coordinator", study.address)
    job.write_text('[problem]\nloss = "squared"\n')
    assert "converged" in invoke("submit", job, *at, "--out", tmp_path / "first")
    assert (tmp_path / "first/coefficients.csv").exists()

    absent = invoke("submit", job, *at, "--detach", "--set", 'network.names=["Lima"]').strip()
    present = invoke("submit", job, *at, "--detach").strip()
    invoke("submit", *at, "--fetch", present, "--out", tmp_path / "second")
    assert result_in(tmp_path / "second")["objective"] == result_in(tmp_path / "first")["objective"]
    assert result_in(study.folder / f"jobs/job-{present:0>6}") == result_in(tmp_path / "second")
    waiting = rf"{absent} +- +squared by newton +queued +Waiting for Lima\."
    assert re.search(waiting, invoke("submit", *at, "--list"))
    status = invoke("status", *at)
    assert re.search(waiting, status) and re.search(r"Lima +away\nOslo +idle", status)
    urls = re.findall(r"http\S+", study.log("hub"))
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    metrics, page = (direct.open(url).read().decode() for url in urls)
    assert 'peeropt_queue_sites{state="away"} 1' in metrics and "peeropt_queue_jobs 1" in metrics
    assert "<td>Lima</td><td>away</td>" in page and "Waiting for Lima." in page

    assert "cancelled before it began" in invoke("submit", *at, "--cancel", absent)
    assert "has no result" in invoke("submit", *at, "--fetch", absent, status=1)
    assert json.loads(invoke("status", *at, "--json"))["jobs"][-2]["state"] == "stopped"


def test_a_bad_test_file_queues_nothing_or_else_costs_no_model(study, tmp_path, caplog):
    remote, test = study.remote, tmp_path / "test.csv"
    np.savetxt(test, np.column_stack(SHARDS["Oslo"]), delimiter=",")
    before = remote.jobs()
    for call in (remote.solve, remote.submit):
        with pytest.raises(peeropt.InputError, match="has no header"):
            call(loss="squared", formula="y ~ x0", test=test)
    assert remote.jobs() == before

    job = remote.submit(loss="squared", test=test)  # this job does not tell that there are names
    assert "only if the sites' columns have no names" in caplog.text
    assert (remote.fetch(job).test, "not scored" in caplog.text) == (None, True)
    write_site(test, *SHARDS["Oslo"])
    assert remote.fetch(job).test["rows"] == len(SHARDS["Oslo"][1])
