import csv

import numpy as np
import pytest
from click.testing import CliRunner

from peeropt.cli.main import peeropt
from peeropt.runs.plan import make_plan
from peeropt_core.job.toml_file import load_job
from tests.support.simulation import make_shards, pooled

JOB = """
[data]
path = "rows.npz"
test = "rows.npz"
[problem]
loss = "squared"
l2 = 0.1
[network]
agents = 3
[algorithm]
name = "p2d2"
step = 0.05
"""


@pytest.fixture(autouse=True)
def job(tmp_path, monkeypatch):
    X, y = pooled(make_shards())
    np.savez(tmp_path / "rows.npz", X=X, y=y)
    (tmp_path / "job.toml").write_text(JOB)
    monkeypatch.chdir(tmp_path)
    return tmp_path / "job.toml"


def compare(algorithms, *flags):
    return CliRunner().invoke(peeropt, ["compare", "job.toml", "--algorithms", algorithms, *flags])


def rows(job, name, folder="runs/compare-job"):
    return list(csv.DictReader((job.parent / folder / name).read_text().splitlines()))


@pytest.mark.slow
def test_a_race_gives_a_table_csv_files_and_plots_of_the_runs_own_counts(job):
    result = compare("p2d2,nids,dgd:step=1e9")
    assert result.exit_code == 0, result.output
    p2d2, nids, dgd = rows(job, "summary.csv")
    outcome, _ = make_plan(load_job(job, ["stop.tolerance=1e-2"])).simulate()
    cost = outcome.history[-1].cost
    assert int(p2d2["bytes"]) + int(p2d2["sync_bytes"]) == sum(cost.bytes)
    assert int(p2d2["row_gradients"]) == 120 * int(p2d2["iterations"])
    assert float(p2d2["step"]) == 0.05 != float(nids["step"])
    assert (nids["status"], dgd["status"]) == ("converged", "diverged")
    assert float(nids["test_mse"]) > 0
    assert f"{int(nids['bytes']):,}" in result.stdout
    curve = [float(row["objective"]) for row in rows(job, "curves.csv") if row["run"] == "p2d2"]
    assert curve == [now.objective for now in outcome.history]
    for name in ("gap", "objective"):
        assert (job.parent / f"runs/compare-job/{name}.png").read_bytes().startswith(b"\x89PNG")


def test_without_matplotlib_it_writes_the_rest_and_says_how_to_get_plots(job, no_plots):
    result = compare("newton")
    assert "peeropt[plots]" in result.output
    written = {path.name for path in (job.parent / "runs/compare-job").iterdir()}
    assert written == {"summary.csv", "curves.csv"}


@pytest.mark.slow
def test_a_sweep_runs_each_method_at_each_value(job, no_plots):
    result = compare("diging:check_every=5,dgd", "--vary", "network.link_failure=0, 0.8")
    assert result.exit_code == 0, result.output
    found = rows(job, "summary.csv")
    assert [(row["run"][:3], row["network.link_failure"]) for row in found] == [
        (name, value) for value in ("0", "0.8") for name in ("dig", "dgd")
    ]
    settings = ["network.link_failure=0.8", "stop.tolerance=2e-2"]
    job.write_text(JOB.replace('"p2d2"\nstep = 0.05', '"dgd"'))
    outcome, _ = make_plan(load_job(job, settings)).simulate()
    assert float(found[3]["objective"]) == outcome.history[-1].objective
    assert int(found[3]["messages"]) < int(found[1]["messages"])
    assert {row["network.link_failure"] for row in rows(job, "curves.csv")} == {"0", "0.8"}


@pytest.mark.parametrize(
    ("vary", "column"),
    [
        ("algorithm.bits=2,64", "bytes"),
        ("problem.l2=0.1,1", "objective"),
        ("network.topology=line,complete", "messages"),
        ("network.edges=[[0,1],[1,2]],[[0,1],[1,2],[2,0]]", "messages"),
    ],
)
def test_a_sweep_takes_a_key_of_any_section(job, no_plots, vary, column):
    assert compare("lead:max_iterations=5", "--vary", vary).exit_code == 0
    first, second = rows(job, "summary.csv")
    assert float(first[column]) < float(second[column])


@pytest.mark.slow
def test_a_sweep_is_plotted_also_where_runs_fail(job):
    result = compare("nids,dgd:max_iterations=50", "--vary", "algorithm.step=0.01,0.1,1e9")
    assert result.exit_code == 0, result.output
    assert (job.parent / "runs/compare-job/sweep.png").read_bytes().startswith(b"\x89PNG")


def test_a_search_beats_the_jobs_poor_step(job, no_plots):
    compare("p2d2:check_every=5", "--out", "plain")
    compare("p2d2:check_every=5", "--out", "searched", "--search")
    (plain,), (searched,) = rows(job, "summary.csv", "plain"), rows(job, "summary.csv", "searched")
    assert int(searched["iterations"]) < int(plain["iterations"]) / 2


def test_a_centralized_method_runs_alone_on_all_rows(job, no_plots):
    ball = ("--set", "problem.constraint=l1-ball", "--set", "problem.radius=1")
    assert compare("defw:aggregate=tree,fw", *ball).exit_code == 0
    defw, fw = rows(job, "summary.csv")
    assert int(fw["messages"]) == 0 < int(defw["messages"])
    assert float(fw["objective"]) == pytest.approx(float(defw["objective"]), rel=1e-9)


@pytest.mark.slow
def test_sockets_carry_the_bytes_that_the_simulator_counts(job, no_plots):
    compare("nids", "--out", "simulated")
    result = compare("nids", "--out", "real", "--sockets")
    assert result.exit_code == 0, result.output
    (simulated,), (real,) = rows(job, "summary.csv", "simulated"), rows(job, "summary.csv", "real")
    for key in ("iterations", "messages", "bytes", "objective"):
        assert float(real[key]) == pytest.approx(float(simulated[key]), rel=1e-9)


def test_earlier_results_are_replaced_only_on_request(job, no_plots):
    compare("newton", "--out", "here")
    (job.parent / "here" / "gap.png").write_text("of the earlier race")
    assert "--overwrite" in compare("nids", "--out", "here").output
    assert rows(job, "summary.csv", "here")[0]["run"] == "newton"
    compare("nids", "--out", "here", "--overwrite")
    assert rows(job, "summary.csv", "here")[0]["run"] == "nids"
    assert not (job.parent / "here" / "gap.png").exists()


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["nids,p2d"], "Did you mean 'p2d2'?"),
        (["nids,defw"], "defw does not fit"),
        (["nids,nids"], "twice"),
        ([" , "], "Name 1 to 20"),
        (["nids:stepp=1"], "Did you mean 'step'?"),
        (["nids:0.1"], "Write options as in"),
        (["nids", "--vary", "network.link_failure=0,0.3"], "These would: dgd, push-pull"),
        (["nids", "--vary", "network.topology=ring,rung"], "Did you mean 'ring'?"),
        (["nids", "--vary", "problem.l2"], "Give a key and 1 to 50 values"),
        (["nids", "--vary", "problem.l2=1,1"], "twice"),
        (["nids", "--vary", "algorithm.name=dgd"], "in --algorithms"),
        (["nids", "--out", "rows.npz/x"], "not a folder"),
        (["nids", "--set", "data.test=none.csv"], "there is no file"),
    ],
)
def test_bad_input_is_refused_before_any_run(job, arguments, complaint):
    result = compare(*arguments)
    assert result.exit_code == 2
    assert complaint in result.output
    assert "running" not in result.output
    assert not (job.parent / "runs").exists()


def test_faults_are_not_dropped_in_silence(job):
    job.write_text(JOB + '[[faults]]\nkind = "kill"\nagent = 1\nat = 5\n')
    assert "Add --sockets" in compare("nids").output
