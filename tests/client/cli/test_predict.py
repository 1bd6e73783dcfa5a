import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LogisticRegression

from peeropt.cli.commands.predict import command
from peeropt.datasets import FOLDER
from peeropt_core.data.spec import DataSpec
from peeropt_core.errors import InputError
from peeropt_core.losses import Link
from peeropt_core.models.fitted import LinearModel
from peeropt_core.models.response import Response
from tests.support.tables import load, write


@pytest.fixture
def predict(capsys):
    """Returns the command's standard output and standard error."""

    def invoke(*arguments):
        command.main(list(map(str, arguments)), standalone_mode=False)
        return capsys.readouterr()

    return invoke


def save(folder, training, coef=(1.0,), intercept=0.0, **keys):
    schema, _ = load(folder, training, **keys)
    weights = np.array(coef), np.array(intercept)
    model = LinearModel(*weights, schema, DataSpec(**keys), "logistic", None, Response(Link.LOGIT))
    return write(folder, model.to_bytes(), "model.npz")


def test_predictions_and_metrics_agree_with_scikit_learn(tmp_path, predict):
    paths = [FOLDER / f"breast-cancer-{part}.csv" for part in ("train", "test")]
    train, test = map(pd.read_csv, paths)
    peer = LogisticRegression(solver="newton-cholesky").fit(train.iloc[:, :-1], train.diagnosis)
    save(tmp_path, paths[0].read_bytes(), peer.coef_[0], peer.intercept_[0])

    out, err = predict(tmp_path, paths[1], "--probabilities")
    found, X = pd.read_csv(io.StringIO(out)), test.iloc[:, :-1]
    assert list(found) == ["prediction", "probability_benign", "probability_malignant"]
    assert found.prediction.tolist() == peer.predict(X).tolist()
    assert_allclose(found.iloc[:, 1:], peer.predict_proba(X), atol=1e-12)
    assert f"accuracy {peer.score(X, test.diagnosis):.6g}\n" in err


def test_rows_without_a_target_get_predictions_and_no_metrics(tmp_path, predict):
    model = save(tmp_path, "a,y\n1,1\n2,-1\n")
    assert predict(model, write(tmp_path, "a\n5\n-5\n")) == ("prediction\n1\n-1\n", "")


def test_a_dropped_row_keeps_its_line(tmp_path, predict):
    model = save(tmp_path, "a,y\n1,1\n2,0\n", missing="drop")
    assert predict(model, write(tmp_path, "id,a\n1,\n2,5\n")).out == 'prediction\n""\n1\n'


def test_labels_stay_text(tmp_path, predict):
    model = save(tmp_path, 'a,y\n1,=1+1\n2,"x, ""y"""\n')
    assert predict(model, write(tmp_path, "a\n-5\n5\n")).out == 'prediction\n\'=1+1\n"x, ""y"""\n'


def test_settings_say_how_to_read_the_new_file(tmp_path, predict):
    model, data = save(tmp_path, "é,y\n1,1\n2,0\n"), write(tmp_path, "é\n5\n".encode("cp1252"))
    assert predict(model, data, "--set", "data.encoding=cp1252").out == "prediction\n1\n"


def test_an_existing_file_is_replaced_only_when_asked(tmp_path, predict):
    model, data = save(tmp_path, "a,y\n1,1\n2,0\n"), write(tmp_path, "a\n5\n")
    out = write(tmp_path, "mine", "out.csv")
    with pytest.raises(InputError, match="--overwrite"):
        predict(model, data, "--out", out)
    assert out.read_text() == "mine"
    predict(model, data, "--out", out, "--overwrite")
    assert out.read_text() == "prediction\n1\n"


def test_something_that_is_not_a_run_is_refused(tmp_path, predict):
    data = write(tmp_path, "a\n5\n")
    for run, message in ((tmp_path, "holds no model.npz"), (data, "not an .npz file")):
        with pytest.raises(InputError, match=message):
            predict(run, data)
