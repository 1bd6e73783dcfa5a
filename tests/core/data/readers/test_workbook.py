import datetime
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from peeropt_core.data import decompression
from peeropt_core.data.read import read_table
from peeropt_core.data.spec import DataSpec, Task
from peeropt_core.errors import InputError
from tests.conftest import ROOT
from tests.support.tables import dense, load
from tests.support.workbooks import edited, ods, xlsx, zipped

HEADER = ["size", "town", "income", "label"]
ROWS = [
    [1.5, "Zürich", 1200.25, "yes"],
    [-2, "Bern", 35000, "no"],
    [0.125, "Zürich", 7.5, "no"],
    [4, "Bern", 980, "yes"],
    [3, "Bern", 1.234, "no"],
]
X = [[size, town == "Bern", town != "Bern", income] for size, town, income, _ in ROWS]
TITLES = ["Customers"], [], ["Exported by", "Ana"], ["Year", 2024], []
XLS = (ROOT / "tests/fixtures/tables/titled.xls").read_bytes()


def changed(row, column, value):
    rows = [list(each) for each in ROWS]
    rows[row][column] = value
    return rows


FORMULA = xlsx(HEADER, *changed(1, 2, "=7*5000"))
FORMS = {
    "xlsx": xlsx(HEADER, *ROWS),
    "xls with a title": XLS,
    "ods with titles": ods(*TITLES, HEADER, *ROWS),
    "titles": xlsx(*TITLES, HEADER, *ROWS),
    "a title as wide as the table": xlsx(["Made", "by", "the", "lab"], [], HEADER, *ROWS),
    "notes below": xlsx(HEADER, *ROWS, [], ["Source:", "the bank"], [None, None, "in francs"]),
    "a remark beside": xlsx(HEADER, [*ROWS[0], None, "checked"], *ROWS[1:]),
    "a total": xlsx(HEADER, *ROWS, [6.625, "Total", 37188.984, None]),
    "sums without a word": xlsx(HEADER, *ROWS, [6.625, None, 37188.984]),
    "away from the corner": xlsx([], [], *([None, None, *row] for row in [HEADER, *ROWS])),
    "empty rows": xlsx(HEADER, [], *ROWS[:2], [], [" ", " "], *ROWS[2:], []),
    "an empty column": xlsx(*([row[0], None, *row[1:]] for row in [HEADER, *ROWS])),
    "row labels": xlsx([None, *HEADER], *([at, *row] for at, row in enumerate(ROWS))),
    "numbers as text": xlsx(HEADER, *([f" {cell}" for cell in row] for row in ROWS)),
    "one number as German text": xlsx(HEADER, *changed(0, 2, "1.200,25")),
    "a formula with its value": edited(FORMULA, "<v />", "<v>35000</v>"),
    "a sheet of notes": xlsx(HEADER, *ROWS, About=[["Made in", 2024], ["size", "in metres"]]),
    "a hidden sheet": xlsx(HEADER, *ROWS, Old=[HEADER, *ROWS[:3]], hidden=["Old"]),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_result(tmp_path, form):
    schema, (examples,) = load(tmp_path, FORMS[form])
    assert schema.feature_names() == ["size", "town=Bern", "town=Zürich", "income"]
    assert_array_equal(examples.X, X)
    assert_array_equal(examples.y, [1, 0, 0, 1, 0])


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        (xlsx(["Customers"], *ROWS), {}),
        (xlsx([name.upper() for name in HEADER], *ROWS), {"target": "label"}),
        (xlsx(HEADER, *ROWS, Old=[HEADER, *ROWS[:3]]), {"sheet": "data"}),
        (xlsx(HEADER, *ROWS), {"decimal": ","}),
        (xlsx([*HEADER, "twice"], *([*row, "=A2*2"] for row in ROWS)), {"exclude": ("twice",)}),
        (
            xlsx(HEADER, *ROWS, [-999, "Bern", 1, "no"]),
            {"missing_values": ("-999",), "missing": "drop"},
        ),
    ],
    ids=range(6),
)
def test_other_forms_give_the_same_numbers(tmp_path, content, keys):
    assert_array_equal(load(tmp_path, content, **keys)[1][0].X, X)


def test_rows_and_sheets_that_are_left_out_are_named(tmp_path, caplog):
    load(tmp_path, FORMS["a sheet of notes"])
    assert "read the sheet 'Data', and not 'About'" in caplog.text
    load(tmp_path, FORMS["notes below"])
    assert "left out rows 8 to 9, as notes or totals" in caplog.text
    load(tmp_path, xlsx(*ROWS), skip=1)
    assert "skipped row 1, which looks like data" in caplog.text


FAR = edited(FORMS["xlsx"], 'r="D6"', 'r="XFD1048576"')
ZEROS = edited(FORMULA, "<v />", "<v>0</v>")
OLE = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1".ljust(1024, b"\0")
REFUSED = {
    "sheet 'Data', row 8, column 'income': 'oops' is not": xlsx(
        *TITLES, HEADER, *changed(1, 2, "oops")
    ),
    "row 2, column 'size': the value is missing": xlsx(HEADER, *changed(0, 0, None)),
    "row 6, column 'label': the target is missing": xlsx(HEADER, *changed(4, 3, "#N/A")),
    "row 3, column 'income': '#DIV/0!' is not a number": xlsx(HEADER, *changed(1, 2, "#DIV/0!")),
    "row 2, column 'size': '2024-05-01' is not": xlsx(
        HEADER, *changed(0, 0, datetime.date(2024, 5, 1))
    ),
    "'Bern' and 'bern' differ only in case": xlsx(HEADER, *changed(4, 1, "bern")),
    "'1.234' could be a fraction or": xlsx(HEADER, *changed(4, 2, "1.234")),
    r"column 1 \(counting from 0\): it has no name": xlsx(["size", None, *HEADER[2:]], *ROWS),
    "cell C3: a formula without a saved value": FORMULA,
    "cell C3: a formula without": ZEROS,
    "cell A2: a formula without": ods(
        HEADER, *changed(0, 0, '<table:table-cell table:formula="of:=1"/>')
    ),
    "2 sheets that could hold the table: 'Old', 'Data'": xlsx(HEADER, *ROWS, Old=[HEADER, *ROWS]),
    "is empty": xlsx(),
    "has no rows": xlsx(HEADER),
    "damaged or cut short": FORMS["xlsx"][:-200],
    "is a workbook that is damaged or cut short": XLS[:2000],
    "is a workbook that is damaged": edited(FORMS["xlsx"], "</sheetData>", ""),
    "is an encrypted workbook": OLE + "EncryptedPackage".encode("utf-16-le"),
    "is an encrypted workbook. Save": ods(HEADER, manifest="<manifest:encryption-data/>"),
    "20,000,000 cells.*XFD1048576": FAR,
    "20,000,000 cells.*D6000000": ods(
        *ROWS, HEADER, row_attributes='table:number-rows-repeated="1000000"'
    ),
    "is no .xlsx, .xls or .ods workbook": zipped({"[Content_Types].xml": "", "word/a.xml": ""}),
    "is HTML or XML": b"<html><table><tr><td>1</td></tr></table></html>",
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_bad_workbook_is_refused_with_its_cause(tmp_path, message):
    with pytest.raises(InputError, match=f"file-0.*{message}"):
        load(tmp_path, REFUSED[message])


def test_a_misspelt_sheet_is_named(tmp_path):
    with pytest.raises(InputError, match="Did you mean 'Data'"):
        load(tmp_path, FORMS["xlsx"], sheet="Dat")


def test_the_size_limit_holds_inside_a_workbook(tmp_path, monkeypatch):
    content = edited(FORMS["xlsx"], "</sheetData>", " " * 200_000 + "</sheetData>")
    monkeypatch.setattr(decompression, "MAX_BYTES", 100_000)
    assert len(content) < 10_000
    with pytest.raises(InputError, match="the most that is read"):
        load(tmp_path, content)


def test_the_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with pytest.raises(InputError, match=r"peeropt\[formats\]"):
        load(tmp_path, XLS)


@settings(max_examples=60)
@given(
    st.lists(
        st.lists(st.sampled_from([None, 1, 2.5, "a", "b", "NA", "Total"]), max_size=4), max_size=7
    )
)
def test_any_sheet_is_read_or_refused_without_a_crash(tmp_path_factory, rows):
    try:
        schema, (examples,) = load(tmp_path_factory.getbasetemp(), ods(*rows), missing="zero")
    except InputError as error:
        assert "." in str(error)
    else:
        assert dense(examples.X).shape[1] == schema.features


def test_the_table_is_found_between_the_notes_of_a_published_workbook(real_data):
    spec = DataSpec(sheet="arts", formula="Age ~ `Has kids` + Profession")
    table = read_table(real_data / "formats/deaths.xlsx", spec, Task.REGRESSION)
    assert table.target.values.tolist() == [69, 60, 90, 61, 57, 69, 82, 89, 99, 53]
    assert table.cells[:, 0].tolist() == [1, 1, 1, 1, 1, 0, 1, 0, 1, 0]


def test_each_sheet_of_a_published_workbook_is_read_by_name(real_data):
    path = real_data / "formats/datasets.xlsx"
    with pytest.raises(InputError, match="'mtcars', 'chickwts', 'quakes'"):
        read_table(path, DataSpec(), Task.REGRESSION)
    cars = read_table(path, DataSpec(sheet="mtcars", target="mpg"), Task.REGRESSION)
    assert cars.cells.shape == (32, 10)
    assert_allclose(cars.target.values.mean(), 20.090625)
