import json

import numpy as np
import pytest
from click.testing import CliRunner

import peeropt
from peeropt.cli.commands.run import command
from tests.conftest import ROOT
from tests.support.pooled_optimum import make_rows, sorted_shards
from tests.support.simulation import simulated

SEPARABLE = ROOT / "tests/fixtures/cases/separable.csv"


def warnings_of(X, y, sections=(), **problem):
    shards = [(X[rows], y[rows]) for rows in np.array_split(np.arange(len(y)), 3)]
    return simulated(shards, problem=problem, **dict(sections)).outcome.ending.warnings


def test_a_warning_of_separation_reaches_the_terminal_the_run_folder_and_the_report(tmp_path):
    flags = ["--loss", "logistic", "--agents", "2", "--simulate", "--out", str(tmp_path)]
    done = CliRunner().invoke(command, [str(SEPARABLE), *flags])
    (warning,) = json.loads((tmp_path / "result.json").read_text())["warnings"]
    assert done.exit_code == 0
    assert "separated by x:" in warning
    assert "--l2" in warning
    assert f"Warning: {warning}" in done.output
    assert warning in (tmp_path / "report.html").read_text()
    assert peeropt.load(tmp_path).warnings == (warning,)


@pytest.mark.parametrize("simulate", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_python_warns_of_separation(simulate):
    with pytest.warns(RuntimeWarning, match="separated by x:"):
        result = peeropt.solve(SEPARABLE, loss="logistic", agents=3, simulate=simulate)
    assert (result.status, len(result.warnings)) == ("converged", 1)


@pytest.mark.parametrize("loss", ["logistic", "poisson"])
@pytest.mark.parametrize("name", ["newton", "lbfgs"])
@pytest.mark.parametrize("events", [(0, 3), (3, 0), (1, 3)])
def test_an_arm_without_events_is_named_and_one_event_is_enough(loss, name, events):
    arm, y = np.repeat([0.0, 1.0], [13_775, 10_115]), np.zeros(23_890)
    y[: events[0]] = y[len(y) - events[1] :] = 1
    X = np.column_stack([np.random.default_rng(0).standard_normal(len(y)), arm])
    sections = {"algorithm": {"name": name}, "stop": {"max_iterations": 25}}
    found = warnings_of(X, y, sections, loss=loss)
    assert [text[:29] for text in found] == ["The data are separated by x1:"] * (0 in events)


@pytest.mark.parametrize("loss", ["logistic", "multinomial"])
@pytest.mark.parametrize("name", ["newton", "nids"])
@pytest.mark.parametrize(("noise", "l2"), [(0.0, 0.0), (0.0, 1e-6), (2.0, 0.0)])
def test_only_separable_classes_without_a_penalty_are_warned_of(loss, name, noise, l2):
    X, y = make_rows(loss, rows=40, features=2, noise=noise)
    sections = {"algorithm": {"name": name}, "stop": {"max_iterations": 100, "check_every": 50}}
    found = warnings_of(X, y, sections, loss="logistic", l2=l2)
    assert len(found) == (not noise and not l2)


@pytest.mark.parametrize("loss", ["squared", "logistic"])
@pytest.mark.parametrize("standardize", [False, True])
def test_columns_that_are_collinear_to_rounding_are_named_and_get_no_proof(loss, standardize):
    X, y = make_rows(loss)
    start = 1.7e9 + 1e3 * X[:, 0]
    X = np.column_stack([X[:, 2], start, start + X[:, 1], X[:, 3], X[:, 1], np.zeros(len(y))])
    sections = {"problem": {"loss": loss}, "data": {"standardize": standardize}}
    run, without = (
        simulated(sorted_shards(A, y), **sections) for A in (X, np.delete(X, 2, axis=1))
    )
    assert (run.status, run.last.gap) == ("converged", None)
    assert [text[:36] for text in run.outcome.ending.warnings] == [
        "The columns x1, x2, x4 are collinear"
    ]
    assert run.last.objective == pytest.approx(without.last.objective, rel=1e-6)
    assert without.outcome.ending.warnings == ()


def test_a_constant_column_beside_the_intercept_is_named_and_gets_no_weight():
    X, y = make_rows("squared")
    X[:, 1] = 0.1
    run = simulated(sorted_shards(X, y), problem={"loss": "squared"})
    assert "x1 is constant" in run.outcome.ending.warnings[0]
    assert (run.last.certificate, run.model.coef[1]) == ("strong-convexity", 0)


@pytest.mark.parametrize("standardize", [False, True])
def test_every_level_of_a_category_beside_the_intercept_gives_the_levels_means(standardize):
    rng = np.random.default_rng(0)
    levels = np.append(np.arange(200), rng.geometric(0.05, 3000) % 200)
    X, y = np.eye(200)[levels], rng.standard_normal(len(levels))
    run = simulated(
        sorted_shards(X, y), problem={"loss": "squared"}, data={"standardize": standardize}
    )
    assert "x9 and 190 more are collinear" in run.outcome.ending.warnings[0]
    assert np.abs(run.model.coef).max() < 10
    means = np.bincount(levels, y) / np.bincount(levels)
    assert run.model.coef + run.model.intercept == pytest.approx(means, abs=1e-11)


def test_more_columns_than_rows_give_the_shortest_scaled_weights():
    X, y = make_rows("squared", rows=10, features=25)
    run = simulated(sorted_shards(X, y), problem={"loss": "squared", "intercept": False})
    sizes = np.linalg.norm(X, axis=0)
    assert run.model.coef == pytest.approx(np.linalg.pinv(X / sizes) @ y / sizes)
    assert run.last.gap < 1e-20
