"""The test file of a job whose training rows are elsewhere."""

import pytest

from peeropt.runs.held_out_rows import check_test_file, lacks_names
from peeropt_core.errors import InputError
from peeropt_core.job.spec import parse_job

ROWS = "8,2,3\n4,5,7\n"
NAMED = "a,b,y\n" + ROWS


def job_with(folder, text, **data):
    (folder / "test.csv").write_text(text)
    data["test"] = str(folder / "test.csv")
    return parse_job({"problem": {"loss": "poisson"}, "data": data})


@pytest.mark.parametrize(
    ("text", "data", "message"),
    [
        (ROWS, {"formula": "y ~ a"}, r"has no header.*data\.test_reading\.names"),
        (ROWS, {"target": "y"}, "has no header"),
        (ROWS, {"target": "y", "test_reading": {"names": ["a", "y"]}}, "has 3 columns"),
        (NAMED, {"formula": "y ~ a + log(c)"}, "lacks the column 'c'"),
        (NAMED, {"target": "z"}, "lacks the column 'z'"),
        (NAMED, {"exposure": "years"}, "lacks the column 'years'"),
    ],
)
def test_a_file_without_a_column_that_the_job_names_is_refused(tmp_path, text, data, message):
    with pytest.raises(InputError, match=message):
        check_test_file(job_with(tmp_path, text, **data))


@pytest.mark.parametrize(
    ("text", "data", "by_position"),
    [
        (ROWS, {}, True),
        (ROWS, {"target": 0}, True),
        (ROWS, {"formula": "y ~ a", "test_reading": {"names": ["a", "b", "y"]}}, False),
        (NAMED, {}, False),
        (NAMED, {"formula": "Y ~ a", "weights": "w"}, False),  # unweighted rows can be scored
        ("a,2020,y\n" + ROWS, {}, False),  # only the training columns can tell if it is a header
        ("3 1:1 2:2\n", {}, False),
    ],
)
def test_a_file_that_may_fit_the_sites_columns_passes(tmp_path, text, data, by_position):
    job = job_with(tmp_path, text, **data)
    check_test_file(job)
    assert lacks_names(job) == by_position
