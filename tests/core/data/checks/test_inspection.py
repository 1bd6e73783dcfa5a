"""One refusal for all that is wrong with a file, and flags that get past it."""

import shlex

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from peeropt_core.data.read import read_table
from peeropt_core.data.schema_agreement import agree, summarize
from peeropt_core.data.spec import DataSpec, Task
from peeropt_core.errors import InputError
from tests.conftest import ROOT
from tests.support.tables import load, write

ROWS = 60
COLUMNS = {
    "number": lambda row: row + 1,
    "full name": lambda row: f"secret{row}",
    "day": lambda row: f"2024-01-{row % 28 + 1:02}",
    "price, net": lambda row: f"${row}",
    "age": lambda row: "" if row == 7 else row % 9,
    "cabin": lambda row: "" if row % 4 else "c",
    "doors": lambda row: ["2", "4", "5+"][row % 3],
    "it's": lambda row: "secret" if row == 5 else row / 7,
    "town": lambda row: ["Secret", "secret", "b"][row % 3],
    "empty": lambda row: "",
}


def text(names, header=True):
    rows = [[*(COLUMNS[name](row) for name in names), row % 5, row % 2] for row in range(ROWS)]
    lines = [[*names, "x", "y"]] * header + rows
    return "".join(";".join(map(str, line)) + "\n" for line in lines)


def refusal(folder, *contents, **keys):
    with pytest.raises(InputError) as caught:
        load(folder, *contents, **keys)
    return caught.value


def pasted(error):
    words = shlex.split(str(error).splitlines()[-1])
    flags = {flag[2:]: value for flag, value in zip(words[::2], words[1::2], strict=True)}
    return {k: v if k == "missing" else tuple(v.split(",")) for k, v in flags.items()}


def test_one_refusal_names_every_column_and_its_flags_leave_what_can_be_used(tmp_path):
    error = refusal(tmp_path, text(COLUMNS))
    assert "file-0 has 10 problems:" in str(error)
    assert "line 9, column 'age': the value is missing" in str(error)
    schema, (examples,) = load(tmp_path, text(COLUMNS), **pasted(error))
    assert (schema.names, len(examples.y)) == (("age", "doors", "town", "x"), ROWS - 1)


def test_the_reason_that_may_be_sent_has_no_cell_row_or_path(tmp_path):
    reason = refusal(tmp_path, text(COLUMNS)).redacted
    assert "column 'day' has a cell that looks like a date" in reason
    assert reason.endswith('Set data.missing, for instance to "drop".')
    assert [part for part in ("secret", "2024", "$", "line", "file-0") if part in reason] == []


@settings(max_examples=40)
@given(st.lists(st.sampled_from(list(COLUMNS)), unique=True, min_size=1), st.booleans())
def test_one_paste_is_always_enough(tmp_path_factory, names, header):
    folder, content = tmp_path_factory.getbasetemp(), text(names, header)
    try:
        schema, _ = load(folder, content, header=header)
    except InputError as error:
        schema, _ = load(folder, content, header=header, **pasted(error))
    assert schema.rows >= ROWS - 1


def test_a_column_without_a_name_is_named_by_its_place_in_the_file(tmp_path):
    content = (ROOT / "tests/fixtures/tables/gap-no-header.data").read_text()
    error = refusal(tmp_path, content, task=Task.REGRESSION, target=0)
    assert "line 4, column 2 (counting from 0): the value is missing" in str(error)
    assert load(tmp_path, content, task=Task.REGRESSION, target=0, exclude=("2",))[0].width == 2
    sites = "0,1,Red\n1,5,Red\n", "1,2,red\n0,3,red\n"
    assert pasted(refusal(tmp_path, *sites, target=0)) == {"categorical": ("2",)}


def test_the_second_of_two_columns_with_one_name_is_excluded_by_its_index(tmp_path):
    content = "a,A,y\n1,2,0\n3,4,1\n"
    _, (examples,) = load(tmp_path, content, **pasted(refusal(tmp_path, content)))
    assert examples.X.tolist() == [[1], [3]]


def test_a_row_of_units_is_blamed_and_not_its_columns(tmp_path):
    message = str(refusal(tmp_path, "a,b,y\ncm,kg,0\n1,2,0\n3,4,1\n5,6,1\n"))
    assert "holds units, notes or totals" in message and "--exclude" not in message


def test_scattered_gaps_are_filled_where_dropping_would_lose_most_rows(tmp_path):
    content = "a,b,c,y\n,1,1,0\n1,,2,1\n2,2,,0\n3,3,3,1\n"
    assert pasted(refusal(tmp_path, content)) == {"missing": "mean"}


@pytest.mark.parametrize(
    ("values", "warns"),
    [(range(1, 21), True), ([*range(9, 20), *range(9)], True), (range(0, 40, 2), False)],
)
def test_a_column_that_only_counts_the_rows_gets_a_warning(tmp_path, caplog, values, warns):
    load(tmp_path, "id,x,y\n" + "".join(f"{n},{n % 3},{n % 4 // 2}\n" for n in values))
    assert ("column 'id' only counts the rows" in caplog.text) == warns


def test_sites_with_the_same_rows_are_named_whatever_their_files_look_like(tmp_path):
    spec, task = DataSpec(), Task.REGRESSION
    contents = {"a": text([]), "b": text([]).replace("4;1", "4;0"), "c": text([]).replace(";", ",")}
    tables = {site: read_table(write(tmp_path, c), spec, task) for site, c in contents.items()}
    sites = {site: summarize(t, spec, task, fingerprint=True) for site, t in tables.items()}
    (warning,) = agree(sites, spec, task).warnings
    assert "a, c seem to hold identical shards" in warning
