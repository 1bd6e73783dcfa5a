import io
import sys

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from numpy.testing import assert_array_equal

from peeropt_core.data import decompression
from peeropt_core.data.read import read_table
from peeropt_core.data.spec import DataSpec, Task
from peeropt_core.errors import InputError
from tests.support.tables import load

FRAME = pd.DataFrame(
    {"size": [1.5, -2, 0.125, 4], "town": ["Zürich", "Bern"] * 2, "y": [1.0, 0, 0, 1]}
)
SURVEY = pd.DataFrame(
    {"age": [30, 999, 50, 41], "band": [3, 1, 2, -1], "score": [1, 2, 5, 5], "y": [1, 0, 0, 1]}
)
LABELS = {
    "band": {1: "<5", 2: "5-9", 3: "10+", 4: "unused", -1: "refused"},
    "score": {1: "poor", 5: "good"},
    "y": {0: "alive", 1: "dead"},
}


def written(folder, writer, frame, **options):
    getattr(pyreadstat, writer)(frame, str(folder / "written"), **options)
    return (folder / "written").read_bytes()


def stata(frame, version):
    buffer = io.BytesIO()
    frame.to_stata(buffer, write_index=False, version=version)
    return buffer.getvalue()


@pytest.fixture
def forms(tmp_path):
    return {
        "sav": written(tmp_path, "write_sav", FRAME),
        "zsav": written(tmp_path, "write_sav", FRAME, compress=True),
        "xpt": written(tmp_path, "write_xport", FRAME, file_format_version=5),
        "xpt 8": written(tmp_path, "write_xport", FRAME),
        "dta 114 in Latin-1": stata(FRAME, 114),
        "dta 117 in Latin-1": stata(FRAME, 117),
        "dta 118 with value labels": stata(FRAME.astype({"town": "category"}), 118),
    }


def test_each_format_gives_the_csv_files_result(tmp_path, forms):
    schema, (expected, *others) = load(tmp_path, FRAME.to_csv(index=False), *forms.values())
    assert schema.feature_names() == ["size", "town=Bern", "town=Zürich"]
    for examples in others:
        assert_array_equal(examples.X, expected.X)
        assert_array_equal(examples.y, expected.y)


def test_a_file_that_is_cut_short_is_refused(tmp_path, forms):
    for content in forms.values():
        for length in (100, len(content) - 50):
            with pytest.raises(InputError, match="damaged or cut short"):
                load(tmp_path, content[:length])


@pytest.fixture
def survey(tmp_path):
    declared = {"age": [999], "band": [-1]}
    return written(
        tmp_path, "write_sav", SURVEY, variable_value_labels=LABELS, missing_ranges=declared
    )


def test_labelled_values_are_categories_and_declared_codes_are_missing(tmp_path, survey, caplog):
    schema, (examples,) = load(tmp_path, survey, missing="mean")
    assert schema.feature_names() == ["age", "band=10+", "band=5-9", "band=<5", "score"]
    assert schema.classes == ("alive", "dead")
    assert_array_equal(
        examples.X,
        [[30, 1, 0, 0, 1], [np.nan, 0, 0, 1, 2], [50, 0, 1, 0, 5], [41, *[np.nan] * 3, 5]],
    )
    assert "column 'score': not every value has a label" in caplog.text


def test_the_codes_serve_where_numbers_are_needed_or_asked_for(tmp_path, survey):
    keys = {"task": Task.REGRESSION, "missing": "drop"}
    _, (site,) = load(tmp_path, survey, formula="band ~ score", event="y", **keys)
    assert (site.y.tolist(), site.event.tolist()) == ([3, 1, 2], [1, 0, 0])
    codes = "age,band,score,y\n1,2,3,0\n"
    with pytest.raises(InputError, match=r"data\.value_labels = false\.$"):
        load(tmp_path, survey, codes, **keys)
    schema, _ = load(tmp_path, survey, codes, value_labels=False, **keys)
    assert schema.feature_names() == ["age", "band", "score"]


def test_the_size_limit_holds_for_the_rows_that_a_file_unpacks_to(tmp_path, monkeypatch):
    content = written(tmp_path, "write_sav", pd.concat([FRAME] * 1000), compress=True)
    monkeypatch.setattr(decompression, "MAX_BYTES", 20_000)
    assert len(content) < 20_000
    with pytest.raises(InputError, match="the most that is read"):
        load(tmp_path, content)


def test_the_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(InputError, match=r"is a Stata file.*peeropt\[formats\]"):
        load(tmp_path, stata(FRAME, 118))


@pytest.mark.parametrize(
    "name",
    [*(f"sample.{end}" for end in ("sav", "zsav", "dta", "sas7bdat", "xpt")), "sample_missing.sav"],
)
def test_published_files_read_as_their_csv_twins(real_data, name):
    path = real_data / "formats" / name
    dates = ("mydate", "dtime", "mytime")
    spec = DataSpec(exclude=dates, missing="mean", value_labels=False)
    table, twin = (
        read_table(file, spec, Task.UNSUPERVISED) for file in (path, path.with_suffix(".csv"))
    )
    assert ([name.lower() for name in table.names], table.words) == (list(twin.names), twin.words)
    assert_array_equal(table.cells[: twin.rows], twin.cells)
    assert np.isnan(table.cells[twin.rows :]).all()  # the twin lacks a row that has no value
    with pytest.raises(InputError, match=f"(?i)--exclude {','.join(dates)}$"):
        read_table(path, DataSpec(missing="mean"), Task.UNSUPERVISED)
