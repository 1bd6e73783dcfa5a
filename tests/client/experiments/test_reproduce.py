import csv
import re

import pytest
from click.testing import CliRunner

from peeropt.cli.main import peeropt
from peeropt.experiments import catalog, real_data
from tests.conftest import ROOT
from tests.support.experiment_files import write_cifar, write_movielens

# These sets cannot be shipped, so their experiments run on generated files of the same format.
WRITERS = {"cifar10": write_cifar, "movielens": write_movielens}


def reproduce(*arguments):
    return CliRunner().invoke(peeropt, ["reproduce", *map(str, arguments)])


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.mark.slow
@pytest.mark.parametrize("name", catalog.names())
def test_each_claim_holds_or_departs_as_documented(name, tmp_path, request, no_plots):
    experiment, data = catalog.load(name, quick=True), tmp_path
    if experiment.source in WRITERS:
        WRITERS[experiment.source](tmp_path)
    elif experiment.source in real_data.SOURCES:
        data = request.getfixturevalue("real_data")
    result = reproduce(name, "--quick", "--data", data, "--out", tmp_path)
    assert result.exit_code == 0, result.output
    verdicts = zip(experiment.claims.values(), rows(tmp_path / "claims.csv"), strict=True)
    # Seconds depend on the machine, so the command judges those claims and no test does.
    counted = [(claim, row["verdict"]) for claim, row in verdicts if claim.value.read != "seconds"]
    assert counted
    for claim, verdict in counted:
        assert verdict == ("does not hold" if claim.departure else "holds"), result.stdout
    curves = rows(tmp_path / "curves.csv")
    for panel in experiment.panels:
        drawn = {row["run"] for row in curves if row[panel.x] and row[panel.y]}
        assert drawn >= set(panel.runs or experiment.runs)


@pytest.mark.slow
def test_over_sockets_the_curves_are_the_simulators(tmp_path, no_plots):
    small = ["--set", "network.agents=2", "--set", "stop.max_iterations=20"]
    for folder, *flags in (["simulated"], ["real", "--sockets"]):
        result = reproduce(
            "dgd-critical-step", "--quick", *small, "--out", tmp_path / folder, *flags
        )
        assert result.exit_code == 0, result.output
    simulated, real = (rows(tmp_path / folder / "curves.csv") for folder in ("simulated", "real"))
    for key in ("iterations", "bytes", "objective", "squared_error"):
        expected = [float(row[key]) for row in simulated]
        assert [float(row[key]) for row in real] == pytest.approx(expected, rel=1e-9)


def test_another_seed_draws_other_data(tmp_path, no_plots):
    for seed in (0, 1):
        settings = ["--set", f"seed={seed}", "--set", "stop.max_iterations=1"]
        reproduce("dgd-critical-step", "--quick", *settings, "--out", tmp_path / str(seed))
    at_zero = {rows(tmp_path / folder / "curves.csv")[0]["objective"] for folder in "01"}
    assert len(at_zero) == 2


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("p2d2-cifar10", ["CIFAR-10", "data_batch_1.bin", "cs.toronto.edu"]),
        ("defw-movielens", ["MovieLens 100K", "u.data", "grouplens.org"]),
        ("walkman-pca", ["MNIST", "train-images-idx3-ubyte", "lecun.com"]),
        ("dstofw-w8a", ["w8a", "libsvmtools"]),
    ],
)
@pytest.mark.parametrize("with_folder", [False, True])
def test_a_missing_set_is_named_with_where_to_get_it(
    name, words, with_folder, tmp_path, monkeypatch
):
    monkeypatch.delenv("PEEROPT_DATA", raising=False)
    result = reproduce(name, "--out", tmp_path / "out", *["--data", tmp_path] * with_folder)
    assert result.exit_code == 2
    assert all(word in result.output for word in words)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [([], "--list"), (["dgd-floor"], "Did you mean 'dgd-floors'?"), (["_dgd"], "Unknown")],
)
def test_a_wrong_name_is_refused(arguments, complaint):
    result = reproduce(*arguments)
    assert (result.exit_code, complaint in result.output) == (2, True)


def test_the_list_and_the_manual_name_the_same_experiments():
    listed = {line.split()[0] for line in reproduce("--list").stdout.splitlines()}
    manual = (ROOT / "docs/background/reproduction.md").read_text()
    assert listed == set(re.findall(r"`((?:defw|dgd|dstofw|p2d2|walkman)-[a-z0-9-]+)`", manual))
