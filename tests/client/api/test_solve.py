import asyncio
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.linear_model import LogisticRegression, Ridge

import peeropt
from tests.support.processes import write_job
from tests.support.simulation import make_shards, pooled

SHARDS = make_shards()
X, Y = pooled(SHARDS)
RIDGE = Ridge(alpha=0.1 * len(Y)).fit(X, Y)
NAMES = [f"x{k}" for k in range(X.shape[1])]


def frame(X, y):
    return pd.DataFrame(X, columns=NAMES).assign(price=y)


@pytest.mark.parametrize(
    ("arguments", "keywords"),
    [
        ((X, Y), {}),
        ((X.tolist(), Y.tolist()), {"agents": np.int64(3)}),
        ((sparse.csr_matrix(X), Y), {}),
        ((frame(X, Y)[NAMES], pd.Series(Y)), {}),
        ((frame(X, Y),), {"target": "price"}),
        ((SHARDS,), {}),
        (([(sparse.coo_array(X), y) for X, y in SHARDS],), {"topology": "star"}),
        (([frame(*shard) for shard in SHARDS],), {"target": "price"}),
    ],
)
def test_every_form_of_data_gives_the_pooled_model(arguments, keywords):
    result = peeropt.solve(*arguments, loss="squared", l2=0.1, simulate=True, **keywords)
    assert result.status == "converged"
    assert result.coef == pytest.approx(RIDGE.coef_, abs=1e-4)
    assert result.intercept == pytest.approx(RIDGE.intercept_, abs=1e-4)
    assert result.predict(X[:5]) == pytest.approx(RIDGE.predict(X[:5]), abs=1e-3)


def test_jobs_and_files_give_it_too(tmp_path):
    job = write_job(tmp_path, SHARDS, problem={"loss": "squared", "l2": 5.0})
    files = sorted(tmp_path.glob("*.npz"))
    tables = {"data": {"shards": files}, "problem": {"loss": "squared"}}
    for data, keywords in ((job, {}), (tables, {}), (files, {"loss": "squared"})):
        result = peeropt.solve(data, l2=0.1, simulate=True, **keywords)
        assert (result.agents, result.coef) == (5, pytest.approx(RIDGE.coef_, abs=1e-4))


def test_a_saved_result_loads_as_it_was(tmp_path):
    labels, seen = np.where(Y > 0, "yes", "no"), []
    rows = pd.DataFrame(X, columns=NAMES)
    result = peeropt.solve(
        rows, labels, loss="logistic", l2=0.1, simulate=True, out=tmp_path, callback=seen.append
    )
    loaded = peeropt.load(tmp_path)
    assert loaded.history == result.history == tuple(seen)
    assert (loaded.gap, loaded.traffic, loaded.job) == (result.gap, result.traffic, result.job)
    assert (loaded.classes, loaded.feature_names) == (("no", "yes"), NAMES)
    reference = LogisticRegression(C=1 / (0.1 * len(Y)), tol=1e-10).fit(X, labels)
    shuffled = rows[NAMES[::-1]]
    assert loaded.predict_proba(shuffled) == pytest.approx(reference.predict_proba(X), abs=1e-4)
    assert loaded.score(shuffled, labels)["accuracy"] == reference.score(X, labels)


def test_a_diverged_run_warns_and_has_no_model():
    with pytest.warns(RuntimeWarning, match="diverged"):
        result = peeropt.solve(
            X, Y, loss="squared", algorithm="dgd", settings={"algorithm.step": 50}, simulate=True
        )
    with pytest.raises(peeropt.RunError, match="no model"):
        result.predict(X)


@pytest.mark.parametrize(
    ("arguments", "keywords", "message"),
    [
        ((X, Y), {}, "No loss"),
        ((X, Y[:-1]), {"loss": "squared"}, "rows"),
        ((X,), {"loss": "squared"}, "target"),
        ((SHARDS, Y), {"loss": "squared"}, "tuple"),
        ((SHARDS,), {"loss": "squared", "agents": 2}, "5 shards"),
        ((X, Y), {"loss": "squared", "settings": {"l2": 1}}, "section.key"),
        ((X, Y), {"loss": "squared", "resume": True}, "folder"),
    ],
)
def test_bad_arguments_raise_input_error(arguments, keywords, message):
    with pytest.raises(peeropt.InputError, match=message):
        peeropt.solve(*arguments, **keywords)


@pytest.mark.slow
def test_real_processes_work_inside_a_running_event_loop():
    async def cell():
        return peeropt.solve(SHARDS, loss="squared", l2=0.1)

    result = asyncio.run(cell())
    assert not result.simulated
    assert result.coef == pytest.approx(RIDGE.coef_, abs=1e-4)


@pytest.mark.slow
def test_a_script_without_a_main_guard_runs_once(tmp_path):
    (tmp_path / "fit.py").write_text(
        "import peeropt\nprint('begin')\n"
        "result = peeropt.solve([[1.0], [2.0], [3.0]], [2, 4, 6], loss='squared', agents=2)\n"
        "print(result.coef.round(3))"
    )
    done = subprocess.run(
        [sys.executable, "fit.py"], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert (done.stdout, done.stderr) == ("begin\n[2.]\n", "")


def test_a_run_whose_test_metric_overflowed_still_loads(tmp_path):
    (tmp_path / "train.csv").write_text("x,y\n1,2\n2,4\n3,7\n")
    (tmp_path / "test.csv").write_text("x,y\n1e200,2\n1,2\n")
    settings = {"data.test": str(tmp_path / "test.csv")}
    with np.errstate(all="ignore"):
        peeropt.solve(
            tmp_path / "train.csv", loss="squared", agents=1, settings=settings, simulate=True,
            out=tmp_path / "run",
        )  # fmt: skip
    loaded = peeropt.load(tmp_path / "run")
    assert np.isnan(loaded.test["mse"]) and loaded.test["mae"] > 1e199
    with pytest.warns(UserWarning, match="y is ignored"):
        loaded.score(tmp_path / "train.csv", [0, 0, 0])
