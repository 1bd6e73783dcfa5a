import io

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from peeropt_core.data.in_memory import table_from
from peeropt_core.data.spec import DataSpec, Task
from peeropt_core.errors import InputError
from tests.support.tables import agreed, dense, load

TASK = Task.CLASSIFICATION
FRAME = pd.DataFrame(
    {
        "size": [1.5, np.nan, 3.0],
        "count": pd.array([1, 2, None], dtype="Int64"),
        "colour": pd.Categorical(["red", None, "blue"], categories=["red", "blue", "unused"]),
        "member": [True, False, True],
        "label": ["yes", "no", "no"],
    },
    index=[10, 30, 25],
)


def npz(**arrays):
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **arrays)
    return buffer.getvalue()


@pytest.mark.parametrize("form", ["pandas", "arrow", "parquet", "separate y"])
def test_frames_and_parquet_give_the_csv_files_result(tmp_path, form):
    schema, (expected,) = load(tmp_path, FRAME.to_csv(index=False), missing="mean")
    spec = DataSpec(target="label", missing="mean")
    if form == "parquet":
        found, (examples,) = load(tmp_path, FRAME.to_parquet(), missing="mean")
    else:
        X, y = {
            "pandas": (FRAME, None),
            "arrow": (pa.Table.from_pandas(FRAME, preserve_index=False), None),
            "separate y": (FRAME.drop(columns="label"), FRAME["label"]),
        }[form]
        found, (examples,) = agreed([table_from(X, y, task=TASK, spec=spec)], spec, TASK)
    assert (found.feature_names(), found.classes) == (schema.feature_names(), schema.classes)
    assert_array_equal(examples.X, expected.X)
    assert_array_equal(examples.y, expected.y)


@pytest.mark.parametrize(
    "convert",
    [np.asfortranarray, np.ndarray.tolist, sparse.csc_matrix, sparse.coo_array, pd.DataFrame],
)
def test_any_matrix_becomes_float64_rows(convert):
    X = np.array([[1, 0, 2], [0, 3, 0]], dtype=np.int8)
    spec = DataSpec(exclude=(1,))
    _, (examples,) = agreed([table_from(convert(X), [[1], [0]], task=TASK, spec=spec)], spec, TASK)
    assert_array_equal(dense(examples.X), X[:, [0, 2]])
    assert examples.X.dtype == np.float64
    assert (
        examples.X.format == "csr" if sparse.issparse(examples.X) else examples.X.flags.c_contiguous
    )


def test_the_callers_arrays_are_left_as_they_were():
    X, spec = np.array([[np.nan], [1]]), DataSpec(missing="zero")
    agreed([table_from(X, [0, 1], task=TASK)], spec, TASK)
    assert np.isnan(X[0, 0])


def test_long_integer_ids_stay_apart():
    ids = np.array([[2**60, 1], [2**60 + 1, 1]])
    table = table_from(ids, [1, 2], task=Task.COMPLETION)
    assert agreed([table], DataSpec(), Task.COMPLETION)[0].shape == (2, 1)


@pytest.mark.parametrize(
    ("X", "y", "message"),
    [
        ([1, 2], [0, 1], r"X of the data has shape \(2,\)"),
        ([[1], [2, 3]], [0, 1], "differ in length"),
        ([[1], [2]], [0], "2 rows but y has 1"),
        ([[1], [2]], None, "has no target"),
        ([[1j], [2]], [0, 1], "complex"),
        ([[1, 2], [3, np.nan]], [0, 1], "row 2, column 1 .* missing"),
        (np.ma.masked_equal([[1], [2]], 2), [0, 1], "row 2.* missing"),
        (sparse.csr_array([[0, 1], [0, np.inf]]), [0, 1], "row 2, column 1 .* infinite"),
        ([[1], [2]], ["a", np.nan], "row 2: the target is missing"),
        (pd.DataFrame({"day": pd.to_datetime(["2024-01-01"])}), [0], "'day': it holds dates"),
    ],
)
def test_bad_arrays_are_refused(X, y, message):
    with pytest.raises(InputError, match=message):
        agreed([table_from(X, y, task=TASK)], DataSpec(), TASK)


def test_a_table_made_without_the_jobs_settings_is_refused():
    table = table_from(pd.DataFrame({"a": [1, 2], "zip": [10, 20]}), [0, 1], task=TASK)
    with pytest.raises(InputError, match="setting for column 'zip'"):
        agreed([table], DataSpec(categorical=("zip",)), TASK)


def test_an_npz_file_gives_its_x_and_y(tmp_path):
    schema, (examples,) = load(tmp_path, npz(X=np.eye(2, dtype=np.float32), y=["b", "a"]))
    assert_array_equal(examples.X, np.eye(2))
    assert (schema.classes, examples.y.tolist()) == (("a", "b"), [1, 0])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (npz(A=np.eye(2)), "no array X, only A"),
        (npz(X=np.eye(2)), "no array y"),
        (npz(X=np.eye(2), y=np.array([0, None])), "pickled"),
        (npz(X=np.eye(2), y=[0, 1])[:-30], "Copy it again"),
        (FRAME.to_parquet()[:-30], "damaged Parquet"),
    ],
    ids=range(5),
)
def test_a_bad_binary_file_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, content)
