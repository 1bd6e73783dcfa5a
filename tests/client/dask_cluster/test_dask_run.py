"""`peeropt.solve` on a real cluster of three worker processes."""

import os
import signal

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_svmlight_file
from sklearn.linear_model import LinearRegression

import peeropt
from tests.conftest import unavailable
from tests.support.processes import wait_until

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("dask")]

COVTYPE_OPTIMUM = 0.518620974282  # logistic, l2 = 1e-4, unscaled, with an intercept


@pytest.fixture(scope="module")
def client():
    try:
        from distributed import Client
    except ImportError:
        unavailable("Dask is not installed: `make test-slow` installs it")
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with Client(n_workers=3, memory_limit=0, **options) as made:
        yield made


def spread(client, load, shape, *arguments):
    """An array of which each worker makes one part itself, by `load(part, *arguments)`."""
    import dask.array as da

    client.wait_for_workers(3)
    parts = [
        client.submit(load, part, *arguments, workers=[worker], pure=False)
        for part, worker in enumerate(client.nthreads())
    ]
    return da.concatenate([da.from_delayed(part, shape, float) for part in parts]).persist()


@pytest.fixture
def rows():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((600, 3))
    return np.column_stack([X, X @ [1.0, -2.0, 0.5] + 3.0 + rng.standard_normal(600)])


@pytest.fixture
def array(client, rows):
    return spread(client, lambda part: rows[200 * part : 200 * (part + 1)], (200, 4))


def test_covtype_reaches_its_optimum_and_no_row_reaches_the_client(
    client, real_data, monkeypatch, tmp_path
):
    from distributed.comm import tcp

    def prepare(source, folder):
        X, y = load_svmlight_file(source)
        for part, third in enumerate(np.array_split(np.column_stack([X.toarray(), y]), 3)):
            np.save(folder / f"{part}.npy", third)

    client.submit(prepare, str(real_data / "covtype.gz"), tmp_path).result()
    data = spread(client, lambda part: np.load(tmp_path / f"{part}.npy"), (np.nan, 55))
    received, decode = [], tcp.from_frames

    def counted(frames, **options):  # the scheduler is in this process too
        received.append(sum(memoryview(frame).nbytes for frame in frames))
        return decode(frames, **options)

    monkeypatch.setattr(tcp, "from_frames", counted)
    result = peeropt.solve(data[:, :54], data[:, 54], loss="logistic", l2=1e-4, client=client)
    assert (result.status, result.agents) == ("converged", 3)
    assert result.objective == pytest.approx(COVTYPE_OPTIMUM, abs=1e-9)
    assert 0 < sum(received) < 2e6  # the rows take 256 MB
    data.map_blocks(lambda part: part[:4000], dtype=float).compute()
    assert sum(received) > 4e6  # so rows that do come are seen


def test_a_frame_gives_the_pooled_fit_its_progress_and_a_run_folder(client, rows, tmp_path):
    import dask.dataframe as dd

    frame = pd.DataFrame(rows, columns=["a", "b", "c", "y"])
    frame["group"] = np.repeat(["x", "y", "z"], 200)  # no worker sees all three
    parts = [client.scatter(frame[i : i + 100], direct=True) for i in range(0, 600, 100)]
    seen = []
    result = peeropt.solve(
        dd.from_delayed(parts, meta=frame[:0]),
        target="y", loss="squared", client=client, out=tmp_path / "run", callback=seen.append,
    )  # fmt: skip
    design = pd.get_dummies(frame.drop(columns="y"))
    expected = LinearRegression().fit(design, frame["y"]).predict(design)
    np.testing.assert_allclose(peeropt.load(tmp_path / "run").predict(frame), expected, atol=1e-8)
    assert [point.iteration for point in seen] == [point.iteration for point in result.history]


def test_bad_input_is_refused_with_its_cause(client, array, rows):
    X, y = array[:, :3], array[:, 3]
    cases = {
        "as Dask arrays or frames": (rows[:, :3], y, {}),
        "Partition them alike": (X, y[:500], {}),
        "3 workers hold the rows": (X, y, {"agents": 2}),
        "none of simulate": (X, y, {"simulate": True}),
        "the data on worker": (X / (X > -2), y, {}),
    }
    for cause, (data, target, options) in cases.items():
        with pytest.raises(peeropt.InputError, match=cause):
            peeropt.solve(data, target, loss="squared", client=client, **options)
    assert peeropt.solve(X, y, loss="squared", client=client).status == "converged"


def test_a_lost_worker_is_named_and_the_others_are_set_free(client, array):
    victim, pid = client.run(os.getpid).popitem()
    alive = [pid]

    def kill(point):
        if alive and point.iteration:
            os.kill(alive.pop(), signal.SIGKILL)

    endless = {"algorithm": "dgd", "tolerance": 0, "max_iterations": 10**9, "callback": kill}
    with pytest.raises(peeropt.RunError, match=f"{victim} was lost"):
        peeropt.solve(array[:, :3], array[:, 3], loss="squared", client=client, **endless)
    client.wait_for_workers(3)
    probes = [client.submit(os.getpid, workers=[one], pure=False) for one in client.nthreads()]
    wait_until(lambda: all(probe.done() for probe in probes), "each worker's only thread")


def test_workers_that_count_as_sites_are_warned_of(client, array, caplog):
    options = {"loss": "squared", "settings": {"data.site_effects": True}, "client": client}
    assert len(peeropt.solve(array[:, :3], array[:, 3], **options).model.sites) == 3
    assert "Each of the 3 workers gets" in caplog.text
