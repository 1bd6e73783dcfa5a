import gzip
import subprocess
import sys

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from sklearn.datasets import load_svmlight_file

from peeropt_core.data.read import read_table
from peeropt_core.data.readers import libsvm
from peeropt_core.data.shard_file import write_shard
from peeropt_core.data.spec import DataSpec, Task
from peeropt_core.errors import InputError
from tests.support.tables import agreed, dense, load, write

CLEAN = "+1 1:0.5 3:-2\n-1\n1.0 2:1e3 4:12\n"
X = [[0.5, 0, -2, 0], [0, 0, 0, 0], [0, 1000, 0, 12]]
FORMS = {
    "clean": CLEAN,
    "comments": "# é, 1:2\n" + CLEAN.replace("\n", " # note 9:9\n"),
    "qid": CLEAN.replace("1 1:", "1 qid:7 1:").replace("-1\n", "-1 qid:8\n"),
    "tabs": CLEAN.replace(" ", "\t  "),
    "blank lines": "\n" + CLEAN.replace("\n", " \n\n"),
    "crlf and a mark": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "no last line end": CLEAN.rstrip(),
    "from zero": "+1 0:0.5 2:-2\n-1\n1.0 1:1e3 3:12\n",
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_files_result(tmp_path, form):
    schema, (examples,) = load(tmp_path, FORMS[form])
    assert_array_equal(dense(examples.X), X)
    assert (schema.classes, examples.y.tolist()) == (("-1", "1"), [1, 0, 1])
    assert examples.X.indices.dtype == np.int32


@pytest.mark.parametrize(
    "name",
    [
        "svmlight/heart_scale",
        "svmlight/svmlight_classification.txt",
        "a9a",
        "w8a.t",
        "reuters.tst.bz2",
    ],
)
def test_real_files_match_scikit_learn(real_data, name):
    table = read_table(real_data / name, DataSpec(), Task.REGRESSION)
    _, (examples,) = agreed([table], DataSpec(), Task.REGRESSION)
    expected, y = load_svmlight_file(str(real_data / name))
    assert abs(examples.X - expected).max() == 0
    assert_array_equal(examples.y, y)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("invalid", "line 1: the label 'python'"),
        ("invalid_order", "line 1: '2:-5.2' comes after index 5"),
        ("multilabel", "line 2: '1,0' is several labels"),
    ],
)
def test_scikit_learns_bad_files_are_refused(real_data, name, message):
    with pytest.raises(InputError, match=message):
        read_table(real_data / f"svmlight/svmlight_{name}.txt", DataSpec(), Task.CLASSIFICATION)


@pytest.mark.parametrize(
    "line",
    [
        *["1 2:", "1 :2", "1 2: 3", "1 2:3:4", "1 2:x", "1 2:1_0", "1 2:1,5", "1 2:3 4", "1 1 2:3"],
        *["1 -2:3", "1 2.5:3", "1 2:3 2:4", "1 99999999999:1", "1 2:nan", "1 2:inf", "2:3", "nan"],
    ],
)
def test_a_bad_line_is_named_in_any_block(tmp_path, monkeypatch, line):
    monkeypatch.setattr(libsvm, "_BLOCK", 40)
    with pytest.raises(InputError, match=r"file-0, line 17[:,]"):
        load(tmp_path, "# note\n" + CLEAN * 5 + line + "\n" + CLEAN)


NUMBERS = st.floats(allow_nan=False, allow_infinity=False) | st.integers(-10, 10**12)


@given(st.lists(st.tuples(NUMBERS, st.dictionaries(st.integers(0, 10**6), NUMBERS)), min_size=1))
def test_any_rows_read_back_exactly(rows):
    text = "\n".join(
        " ".join([repr(y), *(f"{index}:{value!r}" for index, value in sorted(entries.items()))])
        for y, entries in rows
    )
    table, _ = libsvm.libsvm_table(text.encode(), Task.REGRESSION, "text")
    assert table.target.values.tolist() == [y for y, _ in rows]
    for row, (_, entries) in enumerate(rows):
        span = slice(*table.cells.indptr[row : row + 2])
        assert dict(zip(table.cells.indices[span], table.cells.data[span], strict=True)) == entries


@given(st.lists(st.sampled_from(["1", "2", "-", ".", ":", ":", " ", " ", "\n"]), max_size=14))
def test_the_fast_parser_accepts_just_what_the_slow_check_does(pieces):
    text = "".join(pieces).encode()
    valid = not any(libsvm._problem(line.split()) for line in text.split(b"\n"))
    try:
        libsvm.libsvm_table(text, Task.REGRESSION, "text")
    except InputError:
        assert not valid
    else:
        assert valid


def test_the_index_base_and_width_are_settled_once_for_all_sites(tmp_path):
    schema, sites = load(tmp_path, "1 1:5\n", "0 0:7 3:1\n", "1\n1\n")
    assert schema.feature_names() == ["0", "1", "2", "3"]
    assert [dense(site.X)[0].tolist() for site in sites] == [[0, 5, 0, 0], [7, 0, 0, 1], [0] * 4]


def test_the_job_can_fix_the_index_base(tmp_path):
    assert load(tmp_path, CLEAN, index_base=0)[0].features == 5
    with pytest.raises(InputError, match="site-0 has index 0"):
        load(tmp_path, FORMS["from zero"], index_base=1)


def test_column_settings_are_not_silently_ignored(tmp_path):
    with pytest.raises(InputError, match="no columns to choose from"):
        load(tmp_path, CLEAN, exclude=(1,))


def test_a_schema_of_a_million_features_is_tiny(tmp_path):
    schema, _ = load(tmp_path, "1 1000000:1\n0 1:1\n")
    assert schema.features == 10**6
    assert len(msgspec.json.encode(schema)) < 200


def test_libsvm_files_and_shards_are_read_without_a_table_library(tmp_path):
    path = write(tmp_path, CLEAN)
    write_shard(read_table(path, DataSpec(), Task.CLASSIFICATION), tmp_path / "shard.npz")
    script = """
import sys, pathlib, scipy.sparse
before = set(sys.modules)
import peeropt_core.models.fitted
from peeropt_core.data.read import DataSpec, Task, read_table
for name in sys.argv[1:]:
    read_table(pathlib.Path(name), DataSpec(), Task.CLASSIFICATION)
print({"pyarrow", "pandas", "scipy.linalg"} & (set(sys.modules) - before))
"""
    command = [sys.executable, "-c", script, path, tmp_path / "shard.npz"]
    assert subprocess.check_output(command, text=True) == "set()\n"
