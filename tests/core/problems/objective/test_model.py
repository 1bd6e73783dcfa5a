"""What a run on a user's objective leaves: its file, its predictions and its report."""

import tomllib

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import peeropt
from peeropt.cli.main import peeropt as command
from peeropt.plugins import load_plugins
from peeropt_core.errors import InputError
from peeropt_core.job.spec import parse_job
from peeropt_core.losses import LOSSES
from peeropt_core.models.fitted import model_from_bytes, rows_from
from tests.conftest import ROOT
from tests.support.objectives import register
from tests.support.simulation import make_shards, pooled

CURVE, NETWORK = ROOT / "examples" / "curve-fit", ROOT / "examples" / "neural-network"


def invoke(*arguments):
    return CliRunner().invoke(command, list(map(str, arguments)))


def test_new_rows_are_filled_and_standardized_as_the_training_rows_were():
    register()
    X, y = pooled(make_shards("logistic"))
    X = X * np.arange(1, 8) + 50
    X[::9, 2] = np.nan
    options = {"l2": 0.1, "standardize": True, "simulate": True, "tolerance": 1e-14}
    own = peeropt.solve(X, y, loss="mine", settings={"data.missing": "mean"}, **options)
    filled = np.where(np.isnan(X), np.nanmean(X, axis=0), X)
    Z = (filled - filled.mean(axis=0)) / filled.std(axis=0)
    plain = peeropt.solve(Z, y, loss="mine", **options | {"standardize": False})
    model = model_from_bytes(own.model.to_bytes())
    assert model.predict(rows_from(X[:20], model)) == pytest.approx(Z[:20] @ plain.coef, abs=1e-6)


@pytest.mark.parametrize("keys", [{}, {"constraint": "l2-ball", "radius": 0.5}])
def test_a_formula_gives_an_objective_its_columns_and_no_intercept(keys):
    register()
    X, y = pooled(make_shards("logistic"))
    frame = pd.DataFrame({"a": X[:, 0], "b": X[:, 1], "y": y})
    options = {"loss": "mine", "l2": 0.1, "simulate": True, **keys}
    own = peeropt.solve(frame, formula="y ~ a + a:b", **options)
    plain = peeropt.solve(np.column_stack([X[:, 0], X[:, 0] * X[:, 1]]), y, **options)
    # An agent's process is sent the job as the run has filled it in.
    assert not parse_job(tomllib.loads(own.job)).problem.has_intercept
    assert own.coef == pytest.approx(plain.coef)


def test_a_run_folder_opens_without_the_code_and_predicts_with_it(tmp_path):
    plugin, run = ("--plugin", CURVE / "saturation.py"), tmp_path / "run"
    assert invoke("run", CURVE / "job.toml", *plugin, "--simulate", "--out", run).exit_code == 0
    assert "The objective saturation has 2 parameters" in (run / "report.html").read_text()
    del LOSSES._entries["saturation"]
    top, half = peeropt.load(run).coef
    assert "--plugin" in invoke("predict", run, CURVE / "rates.csv").output
    predicted = invoke("predict", run, CURVE / "rates.csv", *plugin).stdout.split()[1:61]
    dose = np.loadtxt(CURVE / "rates.csv", delimiter=",", skiprows=1)[:, 0]
    assert list(map(float, predicted)) == pytest.approx(top * dose / (half + dose))


def test_a_stored_model_still_opens():
    load_plugins([str(CURVE / "saturation.py")])
    model = model_from_bytes((ROOT / "tests/fixtures/formats/objective-model-2.npz").read_bytes())
    assert model.coef == pytest.approx([2.5, 0.8], abs=0.1)
    assert model.predict(rows_from([[1e9]], model)) == pytest.approx(model.coef[0])


def rings(rows, seed):
    """Three classes by distance from the origin, which no linear model can tell apart."""
    X = np.random.default_rng(seed).standard_normal((rows, 2))
    return X, np.array(["inner", "middle", "outer"])[np.digitize(np.hypot(*X.T), [0.9, 1.5])]


@pytest.mark.slow
def test_the_example_network_learns_what_no_linear_model_can():
    load_plugins([str(NETWORK / "network.py")])
    options = {"l2": 1e-3, "agents": 2, "tolerance": 0, "max_iterations": 80, "simulate": True}
    result = peeropt.solve(*rings(400, 0), loss="network", **options)
    X, y = rings(300, 1)
    assert result.score(X, y)["accuracy"] == np.mean(result.predict(X) == y) > 0.9
    assert np.array(result.classes)[result.predict_proba(X).argmax(axis=1)].tolist() == (
        result.predict(X).tolist()
    )


@pytest.mark.slow
@pytest.mark.parametrize(("constraint", "order"), [("l1-ball", 1), ("l2-ball", 2)])
def test_defw_trains_the_example_network_inside_a_ball(constraint, order):
    options = {"constraint": constraint, "radius": 10, "tolerance": 0, "max_iterations": 60}
    result = peeropt.solve(
        NETWORK / "job.toml",
        algorithm="defw",
        plugins=[NETWORK / "network.py"],
        simulate=True,
        **options,
    )
    assert np.linalg.norm(result.coef, order) <= 10 + 1e-9
    assert result.test["accuracy"] > 0.9


def test_predictions_may_name_the_class_and_are_checked():
    X, y = pooled(make_shards("logistic"))
    members = {
        "task": peeropt.Task.CLASSIFICATION,
        "value_and_gradient": lambda self, x, X, y: (
            0.5 * ((X @ x - (2 * y - 1)) ** 2).sum(),
            X.T @ (X @ x - (2 * y - 1)),
        ),
    }
    register(**members, predict=lambda self, x, X: X @ x > 0)
    result = peeropt.solve(X, np.where(y > 0, "yes", "no"), loss="mine", simulate=True)
    assert result.predict(X).tolist() == np.where(X @ result.coef > 0, "yes", "no").tolist()
    with pytest.raises(InputError, match="no log-odds"):
        result.predict_proba(X)
    for predict, complaint in (
        (lambda self, x, X: X @ x, "a class from 0 to 1"),
        (lambda self, x, X: X, "predictions of shape"),
        (peeropt.Objective.predict, "no predict method"),
    ):
        register(**members, predict=predict)
        with pytest.raises(InputError, match=complaint):
            result.predict(X)
