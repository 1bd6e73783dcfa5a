"""data.weights, offset, exposure and event; and data.names and data.positive."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from peeropt_core.data.design_matrix import offsets, targets
from peeropt_core.data.in_memory import table_from, with_auxiliary
from peeropt_core.data.partition import partition
from peeropt_core.data.prediction_rows import read_new_rows
from peeropt_core.data.read import read_table
from peeropt_core.data.shard_file import write_shard
from peeropt_core.data.spec import DataSpec, Task
from peeropt_core.errors import InputError
from tests.conftest import ROOT
from tests.support.tables import agreed, load, write

TASK = Task.REGRESSION
BODY = "1,10,2,0.5,1,1\n2,20,0,-1,4,0\n3,30,1.5,0,2,1\n"
ROWS = "a,y,w,shift,years,died\n" + BODY
KEYS = {"weights": "w", "offset": "shift", "exposure": "years", "event": "died"}
INDICES = {"weights": 2, "offset": 3, "exposure": 4, "event": 5}
OFFSETS = [0.5, np.log(4) - 1, np.log(2)]


def check(sites):
    for name, expected in {
        "X": [[1], [2], [3]],
        "y": [10, 20, 30],
        "weights": [2, 0, 1.5],
        "offset": OFFSETS,
        "event": [1, 0, 1],
    }.items():
        assert_allclose(np.concatenate([getattr(site, name) for site in sites]), expected)


@pytest.mark.parametrize(("content", "keys"), [(ROWS, KEYS), (BODY, INDICES)])
def test_auxiliary_columns_are_neither_features_nor_the_target(tmp_path, content, keys):
    check(load(tmp_path, content, task=TASK, **keys)[1])


def test_they_follow_their_rows_into_shards(tmp_path):
    spec = DataSpec(partition="contiguous", **KEYS)
    parts = partition(read_table(write(tmp_path, ROWS), spec, TASK), spec, TASK, 3, 0)
    for rank, part in enumerate(parts):
        write_shard(part, tmp_path / f"{rank}.npz")
    shards = [read_table(tmp_path / f"{rank}.npz", spec, TASK) for rank in range(3)]
    assert [shard.digest() for shard in shards] == [part.digest() for part in parts]
    assert shards[0].columns_in_use == ("a", "y", "died", "years", "shift", "w")
    check(agreed(shards, spec, TASK)[1])


def test_a_shard_of_format_2_opens():
    spec = DataSpec(**KEYS)
    table = read_table(ROOT / "tests/fixtures/formats/shard-2.npz", spec, TASK)
    check(agreed([table], spec, TASK)[1])


@pytest.mark.parametrize(
    "keys", [{"weights": "years"}, {"target": "z"}, {"formula": "z ~ a"}, {"formula": "y ~ a + b"}]
)
def test_a_shard_that_was_split_for_other_columns_is_refused(keys):
    spec = DataSpec(**keys)
    table = read_table(ROOT / "tests/fixtures/formats/shard-2.npz", spec, TASK)
    with pytest.raises(InputError, match="split the data again"):
        agreed([table], spec, TASK)


def test_they_can_be_given_as_arrays():
    table = table_from([[1], [2], [3]], [10, 20, 30], task=TASK)
    full = with_auxiliary(table, weights=[2, 0, 1.5], offset=OFFSETS, event=[True, False, True])
    check(agreed([full], DataSpec(), TASK)[1])
    with pytest.raises(InputError, match="3 rows but weights has 2"):
        with_auxiliary(table, weights=[1, 2])
    with pytest.raises(InputError, match="Only one of site-0 and site-1 has a column for data"):
        agreed([table, full], DataSpec(), TASK)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("4,40,-1,0,1,1", "line 5, column 'w': the weight is -1, but a weight is 0 or more"),
        ("4,40,1,0,0,1", "line 5, column 'years': the exposure is 0, but an exposure is above 0"),
        ("4,40,1,0,1,2", "line 5, column 'died': the event is 2, but an event is 1 if observed"),
        ("4,40,1,inf,1,1", "line 5, column 'shift': the offset is infinite"),
        ("4,40,,0,1,1", "line 5, column 'w': the weight is missing"),
        ("4,40,much,0,1,1", "line 5, column 'w': 'much' is not a number"),
    ],
)
def test_a_value_out_of_range_is_refused_with_its_line(tmp_path, row, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, f"{ROWS}{row}\n", task=TASK, missing="mean", **KEYS)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"weights": "ww"}, "Unknown data.weights column 'ww'"),
        ({"weights": "w"}, "a weight of 0 in every row"),
        ({"weights": "y", "target": "y"}, "names the target's column"),
        ({"offset": "w", "exclude": ("w",)}, "also in data.exclude"),
        ({"names": ("a", "A")}, "no two the same"),
    ],
)
def test_a_key_that_does_not_fit_the_file_is_refused(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, "a,w,y\n1,0,1\n", task=TASK, **keys)


def test_a_row_that_is_dropped_for_a_gap_may_have_no_exposure(tmp_path):
    check(load(tmp_path, ROWS + "4,,1,0,0,1\n5,1,1,0,,1\n", task=TASK, missing="drop", **KEYS)[1])


def test_new_rows_need_the_offset_and_the_exposure_alone(tmp_path):
    schema, _ = load(tmp_path, ROWS, task=TASK, **KEYS)
    table = read_new_rows(write(tmp_path, "years,a,shift\n2,5,1\n"), schema, DataSpec(**KEYS))
    assert_allclose(offsets(table), [1 + np.log(2)])
    with pytest.raises(InputError, match="lacks the column 'years', which holds the model's exp"):
        read_new_rows(write(tmp_path, "a,shift\n5,1\n"), schema, DataSpec(**KEYS))


def test_new_rows_without_names_or_target_keep_their_offsets(tmp_path):
    schema, _ = load(tmp_path, BODY, task=TASK, **INDICES)
    table = read_new_rows(write(tmp_path, "5,1,0.5,2,1\n"), schema, DataSpec(**INDICES))
    assert_allclose([table.cells[0, 0], *offsets(table)], [5, 0.5 + np.log(2)])


def test_names_serve_files_without_a_header_beside_files_with_one(tmp_path):
    keys = {"names": ("colour", "size", "y"), "target": "y"}
    schema, sites = load(tmp_path, "red,big,yes\n", "y,size,colour\nno,big,blue\n", **keys)
    assert schema.feature_names() == ["colour=blue", "colour=red", "size=big"]
    assert [site.X.tolist() for site in sites] == [[[0, 1, 1]], [[1, 0, 1]]]
    new = read_new_rows(write(tmp_path, "blue,big\n"), schema, DataSpec(**keys))
    assert (new.rows, new.names) == (1, ("colour", "size"))
    with pytest.raises(InputError, match=r"has 2 columns, but data\.names has 3"):
        load(tmp_path, "1,2\n", **keys)


def test_positive_labels_make_two_classes_in_training_and_in_new_rows(tmp_path):
    positive = (1, "2", "Yes", "maybe")
    files = "a,y\n1,0\n2,1.0\n3,7.5\n", "a,y\n1,yes\n2,2\n3,no\n4,YES\n"
    schema, sites = load(tmp_path, *files, positive=positive)
    assert schema.classes == ("0", "1")
    assert [site.y.tolist() for site in sites] == [[0, 1, 0], [1, 1, 0, 1]]
    assert "data.positive has 'maybe', but no row" in schema.warnings[0]
    spec = DataSpec(positive=positive)
    new = read_new_rows(write(tmp_path, "a,y\n1,maybe\n1,9\n1,\n"), schema, spec)
    assert_array_equal(targets(new, schema, spec), [1, 0, np.nan])


@pytest.mark.parametrize(
    ("positive", "message"), [(("ye",), "no row has such a label"), (("yes", "no"), "every label")]
)
def test_positive_labels_must_divide_the_rows(tmp_path, positive, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, "a,y\n1,yes\n2,no\n", positive=positive)
