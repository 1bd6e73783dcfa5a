"""What a stopped run leaves in a site's state folder."""

import asyncio
import shutil

import numpy as np
import pytest
from click.testing import CliRunner

from peeropt.cli.main import peeropt
from peeropt.runs.result import result_of
from peeropt_core.models.fitted import model_from_bytes
from tests.support.cluster import cluster, over_sockets
from tests.support.simulation import plan_of

X = np.random.default_rng(0).standard_normal((20, 2))
SHARDS = [(X[:10], X[:10, 0]), (X[10:], X[10:, 1])]
FINISHED = plan_of(SHARDS, problem={"loss": "squared"})
ENDLESS = plan_of(
    SHARDS,
    problem={"loss": "squared"},
    algorithm={"name": "dgd"},
    stop={"tolerance": 0, "max_iterations": 10**9},
)


def stopped_run(folder):
    async def run():
        async with cluster(ENDLESS, folder, marks=[1]) as running:
            await running.all_held()
            running.coordinator.stop()
            return await running.finish()

    return asyncio.run(run())


def warning_of_predict(model, folder):
    np.savez(folder / "rows.npz", X=X)
    done = CliRunner().invoke(peeropt, ["predict", str(model), str(folder / "rows.npz")])
    assert done.exit_code == 0, done.output
    return "unfinished" in done.output


def test_a_stopped_run_leaves_a_finished_model_alone(tmp_path):
    over_sockets(FINISHED, tmp_path)
    finished = (tmp_path / "0/model.npz").read_bytes()
    shutil.rmtree(tmp_path / "c")
    stopped_run(tmp_path)
    assert (tmp_path / "0/model.npz").read_bytes() == finished
    assert not warning_of_predict(tmp_path / "0/model.npz", tmp_path)
    assert warning_of_predict(tmp_path / "0/stopped-model.npz", tmp_path)


def test_a_stopped_model_is_marked_wherever_it_lies(tmp_path):
    record, model = stopped_run(tmp_path)
    assert model.stopped and model_from_bytes((tmp_path / "1/model.npz").read_bytes()).stopped
    with pytest.warns(RuntimeWarning, match="unfinished"):
        result_of(ENDLESS.job, ENDLESS.blueprint, record, model).predict(X)
