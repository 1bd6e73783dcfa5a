import msgspec
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from peeropt_core.data.design_matrix import encode
from peeropt_core.data.in_memory import table_from
from peeropt_core.data.schema import Schema
from peeropt_core.data.schema_agreement import agree, summarize
from peeropt_core.data.spec import DataSpec, Task
from peeropt_core.data.summary import Summary
from peeropt_core.errors import InputError
from tests.support.tables import agreed, dense, load

NAN = np.nan
GAPS = "a,colour,y\n1,red,0\n,blue,1\n3,NA,1\n4,red,1\n"


def test_columns_are_matched_by_name_whatever_their_order_case_or_spaces(tmp_path):
    files = "Body mass,colour,y\n1,red,cat\n", "Y, COLOUR ,body  mass\ndog,blue,2\n"
    schema, sites = load(tmp_path, *files, target="y")
    assert schema.feature_names() == ["Body mass", "colour=blue", "colour=red"]
    assert [site.X.tolist() for site in sites] == [[[1, 0, 1]], [[2, 1, 0]]]
    assert (schema.classes, [site.y[0] for site in sites]) == (("cat", "dog"), [0, 1])


def test_numeric_labels_sort_by_value_and_have_one_spelling(tmp_path):
    schema, sites = load(tmp_path, "a,y\n1,10\n2,+1\n", "a,y\n1,9\n2,1.0\n")
    assert schema.classes == ("1", "9", "10")
    assert [site.y.tolist() for site in sites] == [[2, 0], [1, 0]]


def test_truth_values_are_numbers_as_features_and_words_as_labels(tmp_path):
    schema, sites = load(tmp_path, "a,y\nTRUE,True\n", "a,y\nfalse,FALSE\n")
    assert (schema.classes, [site.X[0, 0] for site in sites]) == (("false", "true"), [1, 0])


def test_a_column_of_codes_is_one_hot_encoded_on_request(tmp_path):
    files = "doors,y\n2,0\n4.0,1\n", "doors,y\n4,0\nmore,1\n"
    schema, _ = load(tmp_path, *files, categorical=("Doors",))
    assert schema.feature_names() == ["doors=2", "doors=4", "doors=more"]


def test_an_excluded_column_may_hold_anything_or_be_absent(tmp_path):
    files = "a,y,note\n1,0,2024-01-01\n2,1,\n", "a,y\n3,1\n"
    assert load(tmp_path, *files, exclude=("note",))[0].feature_names() == ["a"]


@pytest.mark.parametrize("target", [0, "0", -3, "Y"])
def test_the_target_is_given_by_name_or_index(tmp_path, target):
    schema, (site,) = load(tmp_path, "y,a,b\n1,2,3\n", task=Task.REGRESSION, target=target)
    assert (schema.names, site.y.tolist()) == (("a", "b"), [1])


def test_without_supervision_every_column_is_a_feature_unless_named_as_target(tmp_path):
    assert load(tmp_path, "a,b\n1,2\n", task=Task.UNSUPERVISED)[0].names == ("a", "b")
    schema, (site,) = load(tmp_path, "a,b\n1,cat\n", task=Task.UNSUPERVISED, target="b")
    assert (schema.names, site.y.tolist()) == (("a",), [0])


@pytest.mark.parametrize(
    ("missing", "expected"),
    [
        ("drop", [[1, 1], [4, 1]]),
        ("zero", [[1, 0, 1], [0, 1, 0], [3, 0, 0], [4, 0, 1]]),
        ("mean", [[1, 0, 1], [NAN, 1, 0], [3, NAN, NAN], [4, 0, 1]]),
    ],
)
def test_missing_cells_are_dropped_or_filled_as_the_job_says(tmp_path, missing, expected):
    assert_array_equal(load(tmp_path, GAPS, missing=missing)[1][0].X, expected)


def test_the_job_can_say_what_marks_a_missing_cell(tmp_path):
    content = "a,region,y\n-999,NA,0\n2,EU,1\n"
    _, (site,) = load(tmp_path, content, missing="mean", missing_values=("-999",))
    assert_array_equal(site.X, [[NAN, 0, 1], [2, 1, 0]])


def test_gaps_are_found_among_decimal_commas(tmp_path):
    _, (site,) = load(tmp_path, "a;y\n1,5;0\n;1\n\\N;1\n?;0\n", missing="mean")
    assert_array_equal(site.X[:, 0], [1.5, NAN, NAN, NAN])


def test_a_text_column_may_be_empty_at_one_site(tmp_path):
    _, sites = load(tmp_path, "a,c,y\n1,,0\n", "a,c,y\n2,red,1\n", missing="mean")
    assert_array_equal(sites[0].X, [[1, NAN]])


def test_a_large_vocabulary_gives_a_sparse_matrix(tmp_path):
    content = "a,c,y\n" + "".join(f"{row},w{row % 20:02},{row % 2}\n" for row in range(40))
    _, (site,) = load(tmp_path, content)
    assert sparse.issparse(site.X)
    assert_array_equal(dense(site.X), np.column_stack([range(40), np.tile(np.eye(20), (2, 1))]))


def rows(pattern, count):
    return "a,y\n" + "".join(pattern.format(row, row % 2) + "\n" for row in range(count))


TWO = "a,y\n1,0\n2,1\n"
REFUSED = {
    "site-1 lacks the column 'b', which site-0 has": (["a,b,y\n1,2,0\n", TWO], {}),
    "site-0 lacks the column 'b', which site-1 has": ([TWO, "a,b,y\n1,2,0\n"], {}),
    "target is 'y' at site-0 but 'a' at site-1": ([TWO, "y,a\n1,0\n"], {}),
    "site-1 has columns without names but site-0": ([TWO, "1,0\n"], {}),
    "site-1 has a LIBSVM file": ([TWO, "1 1:1\n"], {}),
    "site-1 has 2 columns but site-0 has 1": (["1,0\n", "1,5,1\n"], {}),
    "'a': it holds numbers at site-0 but text such as 'red' at site-1": ([TWO, "a,y\nred,1\n"], {}),
    "'Cat' at site-0 and 'cat' at site-1 differ only in case": (
        ["a,y\n1,Cat\n", "a,y\n1,cat\n"],
        {},
    ),
    "file-0, column 'a': 'Red' and 'red' differ": (["a,y\nRed,0\nred,1\n"], {}),
    "file-0, column 'a': it has 3 different values, and the limit is 2": (
        [rows("w{},{}", 3)],
        {"max_categories": 2},
    ),
    "all sites together, column 'a': it has 2": (
        ["a,y\nu,0\n", "a,y\nv,1\n"],
        {"max_categories": 1},
    ),
    "another text in every row": ([rows("id{},{}", 60)], {}),
    "longer than 1,000 characters": (["a,y\n" + "w" * 1001 + ",1\n"], {}),
    "Every row has the label '1'": (["a,y\n1,1\n", "a,y\n2,1.0\n"], {}),
    "file-0 has 3 different values and looks continuous": ([rows("1,{}.5", 3)], {}),
    "60 different values and looks continuous": ([rows("1,{}", 60)], {}),
    "line 2, column 'y': 'cat' is not a number, so the loss": (
        ["a,y\n1,cat\n"],
        {"task": Task.REGRESSION},
    ),
    "line 3, column 'y': the target is missing": (["a,y\n1,0\n2,\n"], {"missing": "mean"}),
    "dropping them leaves none": (["a,y\n,0\n"], {"missing": "drop"}),
    "Did you mean 'colour'": ([GAPS], {"target": "color"}),
    "no column 7 for data.target": ([TWO], {"target": 7}),
    "data.exclude has 'b', but no site": ([TWO], {"exclude": ("b",)}),
    "no features": (["1\n0\n"], {}),
    "hold different targets": ([TWO, "b,y\n1,1\n2,0\n"], {"task": Task.COLUMNS}),
    "both have the column 'a'": ([TWO, TWO], {"task": Task.COLUMNS}),
    "basis pursuit needs numbers": (["a,y\nred,1\n"], {"task": Task.COLUMNS}),
}


@pytest.mark.parametrize("message", REFUSED)
def test_sites_that_do_not_fit_are_named(tmp_path, message):
    files, keys = REFUSED[message]
    with pytest.raises(InputError, match=message):
        load(tmp_path, *files, **keys)


def test_an_empty_shard_is_named():
    tables = [table_from(np.ones((n, 2)), np.ones(n), task=Task.REGRESSION) for n in (2, 0)]
    with pytest.raises(InputError, match="site-1 has no rows"):
        agreed(tables, DataSpec(), Task.REGRESSION)


def test_a_regression_summary_is_the_same_whatever_the_numbers():
    random = np.random.default_rng(0)
    tables = [
        table_from(random.random((9, 3)), random.random(9), task=Task.REGRESSION) for _ in "ab"
    ]
    first, second = (summarize(table, DataSpec(), Task.REGRESSION) for table in tables)
    assert first == second


def test_summaries_and_schemas_survive_json():
    task, spec = Task.CLASSIFICATION, DataSpec()
    summary = summarize(table_from([[1, "red"], [2, "blue"]], ["u", "v"], task=task), spec, task)
    schema = agree({"a": summary}, spec, task)
    assert msgspec.json.decode(msgspec.json.encode(summary), type=Summary) == summary
    assert msgspec.json.decode(msgspec.json.encode(schema), type=Schema) == schema


def test_a_label_that_was_not_agreed_on_is_refused():
    task, spec = Task.CLASSIFICATION, DataSpec()
    schema, _ = agreed([table_from([[1], [2]], [0, 1], task=task)], spec, task)
    with pytest.raises(InputError, match="a label that the sites did not agree on"):
        encode(table_from([[1]], [2], task=task), schema, spec)
