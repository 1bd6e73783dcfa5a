"""What format 1 stored must open, and go on, in every release. Never write these fixtures again."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from sklearn.linear_model import Ridge

import peeropt
from peeropt.run_folder import files as run_folder
from peeropt.run_folder import locking
from peeropt_core.job.toml_file import load_job
from tests.conftest import ROOT
from tests.support import processes
from tests.support.epochs import epoch
from tests.support.methods import plan_for

FORMATS = ROOT / "tests/fixtures/formats"
ROWS = np.loadtxt(FORMATS / "stopped-run-1/rows.csv", delimiter=",", skiprows=1)
SAVED_ARRAYS = json.loads((FORMATS / "checkpoint-arrays-1.json").read_text())
# Fields that a checkpoint of format 1 may lack, and that then keep their defaults.
NEWTON_ADDS = (
    "intercept moved origin promise exact examined objective noise on_tail target next_promise "
    "chosen"
)
X, y = ROWS[:, :-1], ROWS[:, -1]


@pytest.fixture
def stopped(tmp_path):
    """It lost an agent after the checkpoint of iteration 10."""
    return shutil.copytree(FORMATS / "stopped-run-1", tmp_path / "stopped")


def test_a_job_of_format_1_keeps_its_meaning():
    job = load_job(FORMATS / "job-1.toml")
    assert (job.seed, job.agents, job.data.target, job.problem.l1) == (7, 3, "y", 0.01)
    assert (job.algorithm.options, job.stop.check_every) == ({"step": 0.5}, 5)
    assert (job.recovery.on_loss, [fault.at for fault in job.faults]) == ("continue", [10, 20])
    assert job.digest() == "0d07931bab3dbae4"  # by which checkpoints know it


def test_a_run_folder_of_format_1_opens_whole(tmp_path):
    result = peeropt.load(FORMATS / "run-1")
    run_folder.save(result, tmp_path)
    stored, again = (
        json.loads((folder / "result.json").read_text()) for folder in (FORMATS / "run-1", tmp_path)
    )
    assert {key: again[key] for key in stored} == stored | {"format": again["format"]}
    assert (result.status, result.faults[0].kind) == ("converged", "kill")
    assert result.history[-1].objective == result.objective
    expected = Ridge(0.1 * len(y)).fit(X, y).predict(X)
    assert result.predict(FORMATS / "stopped-run-1/rows.csv") == pytest.approx(expected, abs=1e-4)


@pytest.mark.slow
def test_a_journal_and_checkpoints_of_format_1_are_resumed(stopped):
    done = processes.peeropt("run", "job.toml", "--out", "run", "--resume", cwd=stopped)
    assert done.returncode == 0, done.stderr
    result = peeropt.load(stopped / "run")
    assert "Resumed from the checkpoint of iteration 10." in [e.text for e in result.events]
    assert result.iterations == peeropt.load(FORMATS / "run-1").iterations
    assert result.coef == pytest.approx(peeropt.load(FORMATS / "run-1").coef, abs=1e-12)


@pytest.mark.slow
def test_a_checkpoint_of_newton_is_resumed_on_a_column_of_years(tmp_path):
    stopped = shutil.copytree(FORMATS / "stopped-newton-1", tmp_path / "stopped")
    before = peeropt.load(stopped / "run").history
    done = processes.peeropt("run", "job.toml", "--out", "run", "--resume", cwd=stopped)
    assert done.returncode == 0, done.stderr
    result, fresh = peeropt.load(stopped / "run"), stopped / "rows.csv"
    assert "Resumed from the checkpoint of iteration 2." in [e.text for e in result.events]
    assert result.history[:3] == before
    assert result.history[3].objective < before[-1].objective
    expected = peeropt.solve(fresh, loss="logistic", l2=0.001, agents=2, simulate=True)
    assert result.coef == pytest.approx(expected.coef, rel=1e-10)


def saved_arrays(case):
    plan = plan_for(case)
    snapshots = epoch(plan, range(plan.blueprint.agents), stop_at=0).snapshots
    return sorted(snapshots[0].arrays)


@pytest.mark.parametrize("case", SAVED_ARRAYS)
def test_an_algorithm_saves_what_its_checkpoints_of_format_1_hold(case):
    later = NEWTON_ADDS.split() if case == "newton" else []
    assert saved_arrays(case) == sorted(SAVED_ARRAYS[case].split() + [f"state.{n}" for n in later])


def test_a_newer_run_folder_is_refused_by_name(stopped):
    (stopped / "run/result.json").write_text('{"format": 2}')
    with pytest.raises(peeropt.InputError, match=r"run has format 2.*Upgrade"):
        peeropt.load(stopped / "run")


def test_bad_input_in_mid_run_costs_neither_the_journal_nor_an_earlier_model(stopped):
    folder = stopped / "run"
    result = peeropt.load(FORMATS / "run-1")
    run_folder.save(replace(result, status="stopped"), folder)
    run_folder.save(replace(result, status="failed", model=None), folder)
    assert (folder / "earlier-model.npz").read_bytes() == result.model.to_bytes()

    with (
        pytest.raises(peeropt.InputError, match="late"),
        locking.claim(stopped / "new") as state,
    ):
        shutil.copytree(folder / "state/coordinator", state / "coordinator")
        raise peeropt.InputError("late")
    assert (state / "coordinator/journal.json").exists()


def test_a_users_own_state_folder_outlives_a_run(stopped):
    (stopped / "run/state/notes.txt").write_text("mine")
    run_folder.save(peeropt.load(FORMATS / "run-1"), stopped / "run")
    assert [path.name for path in (stopped / "run/state").iterdir()] == ["notes.txt"]
