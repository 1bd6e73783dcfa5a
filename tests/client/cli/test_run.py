"""`peeropt run` and `peeropt demo`, as a user types them."""

import csv
import socket
import tomllib

import numpy as np
import pytest
from sklearn.linear_model import Lasso, LinearRegression
from sklearn.preprocessing import StandardScaler

from peeropt.run_folder.files import load
from tests.support.processes import peeropt, result_in, weights_in, write_job
from tests.support.simulation import IRREGULAR

pytestmark = pytest.mark.slow


def test_the_demo_prints_its_findings_and_no_noise_even_behind_a_proxy(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as proxy:
        url = f"http://127.0.0.1:{proxy.getsockname()[1]}"
        names = ("http_proxy", "https_proxy", "grpc_proxy")
        done = peeropt("demo", cwd=tmp_path, env=dict.fromkeys(names, url) | {"no_proxy": ""})
    assert done.returncode == 0, done.stderr
    assert all(line.startswith(("Running defw", "iteration ")) for line in done.stderr.splitlines())
    for word in ("test accuracy", "worst radius", "gap", "messages"):
        assert word in done.stdout
    result = result_in(tmp_path / "runs" / "demo")
    assert (result["status"], result["agents"]) == ("converged", 8)
    assert result["test"]["accuracy"] > 0.94


def test_the_run_folder_is_whole_and_its_job_runs_again_to_the_same_bits(tmp_path):
    problem = {"loss": "logistic", "l1": 0.01, "l2": 0.01}
    job = write_job(tmp_path, problem=problem, network=IRREGULAR, algorithm={"name": "p2d2"})
    first, second = tmp_path / "first", tmp_path / "second"
    assert peeropt("run", job, "--out", first).returncode == 0
    assert sorted(path.name for path in first.iterdir()) == [
        "coefficients.csv", "history.csv", "job.toml", "model.npz", "report.html", "result.json",
    ]  # fmt: skip
    result = result_in(first)
    with (first / "history.csv").open() as file:
        last = list(csv.DictReader(file))[-1]
    assert (int(last["iteration"]), float(last["gap"])) == (result["iterations"], result["gap"])
    parts = [result["traffic"][purpose] for purpose in ("algorithm", "sync", "setup")]
    assert result["bytes"] == sum(part["bytes"] for part in parts)
    assert load(first).history[-1].objective == result["objective"]
    assert tomllib.loads((first / "job.toml").read_text())["algorithm"]["step"] > 0

    assert peeropt("run", first / "job.toml", "--out", second).returncode == 0
    assert (first / "model.npz").read_bytes() == (second / "model.npz").read_bytes()

    refused = peeropt("run", job, "--out", first, "--set", "problem.l2=1", "--simulate")
    assert (refused.returncode, result_in(first)) == (2, result)
    assert "--overwrite" in refused.stderr
    peeropt("run", job, "--out", first, "--set", "problem.l2=1", "--simulate", "--overwrite")
    assert result_in(first)["objective"] > result["objective"]


@pytest.mark.timeout(900)  # it takes both cores for a minute, and shares them with other tests
def test_defw_fits_a9a_on_ten_processes_with_a_true_gap(tmp_path, real_data):
    done = peeropt(
        *("run", real_data / "a9a", "--test", real_data / "a9a.t", "--loss", "logistic"),
        *("--constraint", "l1-ball", "--radius", 20, "--agents", 10, "--algorithm", "defw"),
        *("--tolerance", 0, "--max-iterations", 3000, "--out", tmp_path),
        timeout=800,
    )
    assert done.returncode == 0, done.stderr
    result = result_in(tmp_path)
    assert result["objective"] <= 0.3276
    assert result["gap"] >= result["objective"] - 0.327198158049 > 0
    assert result["test"]["accuracy"] > 0.84


def test_two_wine_sites_get_the_pooled_lasso(tmp_path, real_data):
    files = [real_data / f"winequality-{colour}.csv" for colour in ("red", "white")]
    (tmp_path / "wine.toml").write_text(
        f"[data]\nshards = {[str(file) for file in files]}\nstandardize = true\n"
        '[problem]\nloss = "squared"\nl1 = 0.01\n[algorithm]\nname = "p2d2"\n'
        "[stop]\ntolerance = 1e-10\n"
    )
    assert peeropt("run", "wine.toml", cwd=tmp_path).returncode == 0
    rows = np.vstack([np.loadtxt(file, delimiter=";", skiprows=1) for file in files])
    scaler = StandardScaler().fit(rows[:, :-1])
    lasso = Lasso(0.01, tol=1e-12, max_iter=100_000).fit(
        scaler.transform(rows[:, :-1]), rows[:, -1]
    )
    with np.load(tmp_path / "runs" / "wine" / "model.npz") as model:
        assert model["coef"] * scaler.scale_ == pytest.approx(lasso.coef_, abs=1e-5)
        assert model["intercept"] + model["coef"] @ scaler.mean_ == pytest.approx(lasso.intercept_)


def test_a_file_as_published_is_fitted_and_predicted_as_scikit_learn_would(tmp_path, real_data):
    file = real_data / "winequality-white.csv"
    assert peeropt("run", file, "--loss", "squared", "--agents", 8, cwd=tmp_path).returncode == 0
    printed = peeropt("predict", "runs/winequality-white", file, cwd=tmp_path).stdout
    rows = np.loadtxt(file, delimiter=";", skiprows=1)
    expected = LinearRegression().fit(rows[:, :-1], rows[:, -1]).predict(rows[:, :-1])
    assert list(map(float, printed.split()[1:])) == pytest.approx(expected, abs=1e-4)


def test_a_million_dense_weights_cross_the_wire(tmp_path):
    rng = np.random.default_rng(0)
    shards = [(rng.standard_normal((2, 1_000_000)), rng.standard_normal(2)) for _ in range(3)]
    job = write_job(
        tmp_path,
        shards,
        problem={"loss": "squared", "constraint": "l1-ball", "radius": 1.0},
        algorithm={"name": "defw"},
        stop={"tolerance": 0, "max_iterations": 5},
    )
    for flags in (["--out", tmp_path / "real"], ["--out", tmp_path / "simulated", "--simulate"]):
        assert peeropt("run", job, *flags).returncode == 0
    assert weights_in(tmp_path / "real") == pytest.approx(weights_in(tmp_path / "simulated"))
    # Each iteration sends a dense tracker of 8 MB and a sparse iterate over each of 6 paths.
    sent = result_in(tmp_path / "real")["traffic"]["algorithm"]["bytes"]
    assert 8e6 < sent / (5 * 6) < 8.01e6


def test_too_large_a_step_exits_with_advice(tmp_path):
    job = write_job(tmp_path, problem={"loss": "squared"}, algorithm={"name": "dgd", "step": 1e30})
    done = peeropt("run", job, "--out", tmp_path / "run")
    assert (done.returncode, result_in(tmp_path / "run")["status"]) == (1, "diverged")
    assert "Lower algorithm.step" in done.stderr
    assert "Warning" not in done.stderr


GOOD = "1 1:0.5 2:1\n-1 1:1.5\n1 2:2\n-1 1:3 2:1\n"


@pytest.mark.parametrize(
    ("text", "arguments", "message"),
    [
        (None, [], "rows.svm"),
        (GOOD + "1 1:x\n", [], "line 5"),
        (GOOD + "1 1:nan\n", [], "line 5"),
        (GOOD, ["--set", "problem.radious=1"], "Did you mean"),
        (GOOD, ["--set", "network.edges=[[0,1],[2,3]]"], "connected"),
        (GOOD, ["--agents", 5], "more agents (5) than rows"),
        (GOOD + "0.25 1:1\n", [], "loss"),
        (GOOD + "2 1:1\n", ["--loss", "sigmoid"], "two classes"),
        (GOOD, ["--algorithm", "defw"], "These would"),
        (GOOD, ["--test", "absent.svm"], "absent.svm"),
        (GOOD, ["--resume"], "nothing to resume"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_nothing(tmp_path, text, arguments, message):
    if text is not None:
        (tmp_path / "rows.svm").write_text(text)
    done = peeropt(
        "run", "rows.svm", "--loss", "logistic", "--out", "run", *arguments, cwd=tmp_path
    )
    complaints = [line for line in done.stderr.splitlines() if not line.startswith("Running")]
    refusal, *remedy = complaints  # a file's refusal ends with the flags to paste
    assert (done.returncode, done.stdout, refusal[:6]) == (2, "", "Error:"), done.stderr
    assert all(line.startswith(("To go on", "  --")) for line in remedy), done.stderr
    assert message in refusal
    assert not (tmp_path / "run").exists()


def test_a_shard_that_its_agent_cannot_read_ends_the_run_with_the_line(tmp_path):
    (tmp_path / "a.svm").write_text(GOOD)
    (tmp_path / "b.svm").write_text(GOOD + "1 oops\n")
    (tmp_path / "j.toml").write_text('data.shards = ["a.svm", "b.svm"]\nproblem.loss = "logistic"')
    done = peeropt("run", "j.toml", "--out", "run", cwd=tmp_path)
    assert done.returncode == 2
    assert "b.svm, line 5" in done.stderr


def test_a_port_in_use_is_named(tmp_path):
    job = write_job(tmp_path, problem={"loss": "squared"})
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        done = peeropt("coordinator", job, "--listen", address, cwd=tmp_path)
    assert done.returncode == 2
    assert f"{address}: the port is in use" in done.stderr
