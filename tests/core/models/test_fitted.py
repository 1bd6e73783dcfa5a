import io
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import metrics
from sklearn.linear_model import LogisticRegression

from peeropt_core.data.in_memory import table_from
from peeropt_core.data.schema import Schema
from peeropt_core.data.spec import DataSpec, Task
from peeropt_core.errors import InputError
from peeropt_core.losses import Link
from peeropt_core.models.fitted import (
    LinearModel,
    MatrixModel,
    model_from_bytes,
    read_rows,
    rows_from,
)
from peeropt_core.models.response import Response
from tests.support.tables import agreed, load, write

FIXTURES = Path(__file__).parents[2] / "fixtures/formats"
TRAIN = "size,colour,y\n1,red,5\n2,blue,6\n"


def saved(model):
    return model_from_bytes(model.to_bytes())


def linear(folder, content, coef, fill=None, task=Task.REGRESSION, **keys):
    schema, _ = load(folder, content, task=task, **keys)
    coef, spec = np.array(coef, dtype=float), DataSpec(**keys)
    return saved(LinearModel(coef, np.array(0.5), schema, spec, "squared", fill))


def predict(folder, model, content):
    return model.predict(read_rows(write(folder, content), model))


@pytest.mark.parametrize("labels", [[-1, 1], ["no", "yes"], [2, 9, 10], [0.5, 1.5]])
def test_a_classifier_predicts_and_scores_as_scikit_learn_does(labels):
    random, task = np.random.default_rng(0), Task.CLASSIFICATION
    X, codes = random.integers(3, size=(80, 3)), random.integers(len(labels), size=80)
    peer = LogisticRegression().fit(X, codes)
    table = table_from(X, np.array(labels)[codes], task=task)
    schema, _ = agreed([table], DataSpec(), task)
    weights = peer.coef_.squeeze(), peer.intercept_.squeeze()
    model = saved(LinearModel(*weights, schema, DataSpec(), "logistic", None, Response(Link.LOGIT)))

    assert_array_equal(model.predict(table), np.array(labels)[peer.predict(X)])
    assert model.predict(table).dtype == np.array(labels).dtype
    assert_allclose(model.probabilities(table), peer.predict_proba(X))
    expected = {
        "accuracy": peer.score(X, codes),
        "balanced_accuracy": metrics.balanced_accuracy_score(codes, peer.predict(X)),
        "log_loss": metrics.log_loss(codes, peer.predict_proba(X)),
        "rows": 80,
    }
    if len(labels) == 2:
        expected["auc"] = metrics.roc_auc_score(codes, peer.decision_function(X))
    assert model.score(table) == pytest.approx(expected)


def test_a_regression_scores_as_scikit_learn_does(tmp_path):
    model = linear(tmp_path, TRAIN, [1, 10, 100])
    y, z = [5, 6], [101.5, 12.5]
    mse = metrics.mean_squared_error(y, z)
    mae, r2 = metrics.mean_absolute_error(y, z), metrics.r2_score(y, z)
    expected = {"mse": mse, "rmse": mse**0.5, "mae": mae, "r2": r2, "rows": 2}
    assert model.score(read_rows(write(tmp_path, TRAIN), model)) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("size,colour\n3,red\n", 103.5),
        ("size,colour,y\n3,red,\n", 103.5),
        ("Y;when; Colour;SIZE\n0;2024-01-01;red;3,0\n", 103.5),
        ("size,colour\n3,green\n", 3.5),
        ("size,colour\n3,7\n", 3.5),
    ],
)
def test_new_rows_are_matched_by_name_and_a_new_category_counts_for_nothing(
    tmp_path, content, expected
):
    assert predict(tmp_path, linear(tmp_path, TRAIN, [1, 10, 100]), content) == [expected]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("size,y\n3,1\n", "lacks the column 'colour'"),
        ("3,red\n", "has no header"),
        ("size,colour\nbig,red\n", "line 2, column 'size': 'big' is not a number"),
        ("size,colour\n,red\n", "line 2, column 'size': the value is missing"),
        ("1 1:3\n", "is a LIBSVM file"),
    ],
)
def test_new_rows_that_do_not_fit_are_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        predict(tmp_path, linear(tmp_path, TRAIN, [1, 10, 100]), content)


@pytest.mark.parametrize("content", ["9,77,3,4\n", "77,3,4\n", "3,4\n"])
def test_rows_without_names_may_leave_out_the_target_and_excluded_columns(tmp_path, content):
    model = linear(tmp_path, "5,77,1,2\n", [1, 10], target=0, exclude=(1,))
    assert predict(tmp_path, model, content) == [43.5]
    with pytest.raises(InputError, match="has 5 columns, but the training data had 4"):
        predict(tmp_path, model, "5,5,5,5,5\n")


def test_a_lone_column_of_numbers_is_the_one_feature(tmp_path):
    assert_array_equal(predict(tmp_path, linear(tmp_path, "1,5\n", [2]), "3\n4\n"), [6.5, 8.5])


def test_frames_and_arrays_are_predicted_like_files(tmp_path):
    model = linear(tmp_path, TRAIN, [1, 10, 100])
    frame = pd.DataFrame({"day": pd.to_datetime(["2024-01-01"]), "colour": ["red"], "size": [3]})
    for X in (frame, [[3, "red"]]):
        assert model.predict(rows_from(X, model)) == [103.5]
    with pytest.raises(InputError, match="3 columns of features, but 2"):
        model.predict(rows_from([[3, "red", 1]], model))


def test_libsvm_rows_keep_the_training_base_and_width(tmp_path, caplog):
    model = linear(tmp_path, "1 1:1 3:1\n", [1, 10, 100])
    assert_array_equal(predict(tmp_path, model, "0 2:1\n2:1 4:7\n0\n"), [10.5, 10.5, 0.5])
    assert "ignored 1 entries with an index above 3" in caplog.text
    with pytest.raises(InputError, match="has index 0"):
        predict(tmp_path, model, "0 0:1\n")


@pytest.mark.parametrize(
    ("missing", "first", "scored"), [("mean", 84.0, 2), ("zero", 0.5, 2), ("drop", np.nan, 1)]
)
def test_missing_cells_are_treated_as_in_training(tmp_path, missing, first, scored):
    fill = np.array([6, 0.25, 0.75]) if missing == "mean" else None
    model = linear(tmp_path, TRAIN, [1, 10, 100], fill, missing=missing)
    table = read_rows(write(tmp_path, "size,colour,y\n,,1\n1,red,1\n1,red,\n"), model)
    assert_array_equal(model.predict(table), [first, 101.5, 101.5])
    assert model.score(table)["rows"] == scored


def test_a_label_that_training_never_saw_is_a_miss(tmp_path):
    model = linear(tmp_path, "a,y\n1,yes\n-1,no\n", [1], task=Task.CLASSIFICATION)
    score = model.score(read_rows(write(tmp_path, "a,y\n1,yes\n1,maybe\n"), model))
    assert (score["accuracy"], score["unknown_labels"]) == (0.5, 1)
    with pytest.raises(InputError, match=r"No label .* is one of the model's classes"):
        model.score(read_rows(write(tmp_path, "a,y\n1,1\n"), model))


def test_a_matrix_model_predicts_any_pair(tmp_path):
    schema, _ = load(tmp_path, "a::x::1\nb::y::2\nb::z::3\n", task=Task.COMPLETION)
    random = np.random.default_rng(0)
    left, values, right = random.random((2, 4)), random.random(4), random.random((3, 4))
    model = saved(MatrixModel(left, values, right, np.array(3.0), schema, DataSpec(), "squared"))
    full = 3 + left @ np.diag(values) @ right.T
    expected = [full[0, 2], full[1, 0], 3, 3]
    for header in ("", "user,item\n"):
        assert_allclose(predict(tmp_path, model, header + "a,z\nb,x\nnew,x\na,new\n"), expected)
    score = model.score(read_rows(write(tmp_path, "a z 1\nnew x 1\n"), model))
    assert score["mse"] == pytest.approx(((full[0, 2] - 1) ** 2 + 4) / 2)
    assert score["unknown_pairs"] == 1


def test_the_file_opens_with_numpy_alone_and_holds_no_path(tmp_path):
    model = linear(tmp_path, TRAIN, [1, 10, 100])
    data = replace(model, spec=DataSpec(path="/secret/a.csv", test="/secret/b.csv")).to_bytes()
    assert data == model.to_bytes() and b"secret" not in data
    arrays = dict(np.load(io.BytesIO(data), allow_pickle=False))
    assert arrays["feature_names"].tolist() == ["size", "colour=blue", "colour=red"]
    assert (arrays["coef"].tolist(), arrays["intercept"], arrays["format"]) == (
        [1, 10, 100],
        0.5,
        2,
    )


def test_a_million_features_cost_little_more_than_their_coefficients():
    schema = Schema(Task.REGRESSION, 10**6, index_base=1)
    model = LinearModel(np.ones(10**6), np.array(0.0), schema, DataSpec(), "squared", None)
    assert len(model.to_bytes()) < 8 * 10**6 + 5000


@pytest.mark.parametrize(
    ("name", "content", "expected"),
    [("model-1.npz", "size,colour\n3,red\n", 103.5), ("matrix-model-1.npz", "b::x\n", 27)],
)
def test_models_of_format_1_still_open(tmp_path, name, content, expected):
    assert predict(tmp_path, model_from_bytes((FIXTURES / name).read_bytes()), content) == [
        expected
    ]


def test_a_model_of_format_1_keeps_the_identity_whatever_its_loss_is_called(tmp_path):
    """Its `poisson` was a plugin."""
    buffer = io.BytesIO()
    with np.load(FIXTURES / "model-1.npz") as arrays:
        about = np.frombuffer(arrays["model"].tobytes().replace(b"squared", b"poisson"), np.uint8)
        np.savez(buffer, **{**arrays, "model": about})
    model = model_from_bytes(buffer.getvalue())
    assert (model.loss, predict(tmp_path, model, "size,colour\n3,red\n")) == ("poisson", [103.5])


def test_a_model_of_format_2_opens_with_its_link_errors_and_sites(tmp_path):
    """Counts per year were 2 and 6 at the north's two doses, and 4 and 12 at the south's."""
    model = model_from_bytes((FIXTURES / "model-2.npz").read_bytes())
    rows = "dose,years\n0,1\n1,10\n"
    assert predict(tmp_path, model.at_site("north"), rows) == pytest.approx([2, 60])
    assert predict(tmp_path, model.at_site("south"), rows) == pytest.approx([4, 120])
    assert model.inference.coef == pytest.approx([(1 / 6 + 1 / 18) ** 0.5])
    assert model.deviations == pytest.approx([0.5])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 3}, "format 3.*Upgrade"),
        ({"coef": np.ones(2)}, "damaged"),
        ({"format": "x"}, "not a"),
    ],
)
def test_a_newer_or_damaged_model_is_refused(change, message):
    buffer = io.BytesIO()
    with np.load(FIXTURES / "model-1.npz") as arrays:
        np.savez(buffer, **{**arrays, **change})
    with pytest.raises(InputError, match=message):
        model_from_bytes(buffer.getvalue())
