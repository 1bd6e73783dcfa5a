import bz2
import csv
import gzip
import io
import lzma
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from peeropt_core.data import decompression
from peeropt_core.data.read import read_table
from peeropt_core.data.spec import DataSpec, Task
from peeropt_core.errors import InputError
from tests.conftest import ROOT
from tests.support.tables import dense, load

TABLES = ROOT / "tests/fixtures/tables"

CLEAN = """\
size,città,income,label
1.5,Zürich,1200.25,yes
-2,São Paulo,35000,no
0.125,Zürich,7.5,no
4,Genève,980,yes
"""
X = [[1.5, 0, 0, 1, 1200.25], [-2, 0, 1, 0, 35000], [0.125, 0, 0, 1, 7.5], [4, 1, 0, 0, 980]]
NAMES = ["size", "città=Genève", "città=São Paulo", "città=Zürich", "income"]
LINES = CLEAN.splitlines()
BODY = CLEAN.partition("\n")[2]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def cells(change, delimiter=","):
    return "".join(delimiter.join(map(change, line.split(","))) + "\n" for line in LINES)


def zipped(*names):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names:
            archive.writestr(name, CLEAN)
    return buffer.getvalue()


FORMS = {
    "clean": CLEAN,
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 big-endian": ("\ufeff" + CLEAN).encode("utf-16-be"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "decomposed accents": CLEAN.replace("ü", "u\u0308", 1).replace("à", "a\u0300"),
    "windows-1252": CLEAN.encode("cp1252"),
    "thousands spaces and tabs": CLEAN.replace(",", "\t").replace("35000", "35 000"),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": CLEAN.replace(",", ";"),
    "bars": CLEAN.replace(",", "|"),
    "aligned with spaces": cells(lambda cell: f'"{cell}"'.rjust(14), " "),
    "decimal commas": GERMAN,
    "decimal commas and tabs": GERMAN.replace(";", "\t"),
    "quoted decimal commas": cells(lambda cell: '"' + cell.replace(".", ",") + '"'),
    "thousands points": GERMAN.replace("1200", "1.200").replace("35000", "35.000"),
    "thousands spaces": GERMAN.replace("1200", "1\u202f200").replace("35000", "35 000"),
    "thousands commas": CLEAN.replace("1200.25", '"1,200.25"').replace("35000", '"35,000"'),
    "true minus": CLEAN.replace("-", "−"),
    "quoted": cells(lambda cell: f'"{cell}"'),
    "spaces around quotes": cells(lambda cell: f' "{cell}" '),
    "padded": cells(lambda cell: f" {cell}\u00a0"),
    "line break in a cell": CLEAN.replace("São Paulo", '"São\nPaulo"'),
    "line break in a name": CLEAN.replace("size", '"size\n"'),
    "title": "Customers\n" + CLEAN,
    "title with a comma, and a date": "Customers, north\n2024-03-01\n\n" + CLEAN,
    "padded title": "Customers,,,\nExported by,Ana,,\n,,,\n" + CLEAN,
    "title above semicolons": "Customers, north, 2024\n" + GERMAN,
    "comments": "# made by, a program, on, Monday\n# 4 rows\n" + CLEAN,
    "commented header": "# " + CLEAN,
    "sep line": "sep=;\n" + GERMAN,
    "blank rows": "\n" + CLEAN.replace("no\n", "no\n\n,,,\n  \n") + ",,,\n\n",
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "trailing delimiters": CLEAN.replace("\n", ",,\n"),
    "trailing delimiter in rows only": LINES[0] + "\n" + BODY.replace("\n", ",\n"),
    "row labels": "".join(f"{at - 1 if at else ''},{line}\n" for at, line in enumerate(LINES)),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped("data.csv", "__MACOSX/._data.csv"),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_files_result(tmp_path, form):
    schema, (examples,) = load(tmp_path, FORMS[form])
    assert_array_equal(examples.X, X)
    assert_array_equal(examples.y, [1, 0, 0, 1])
    assert (schema.feature_names(), schema.target) == (NAMES, "label")


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        (BODY, {}),
        (GERMAN.partition("\n")[2], {}),
        ("|a note\n" + BODY, {}),
        ("Customers,,,\n\n" + BODY, {}),
        (CLEAN.encode("cp1252"), {"encoding": "cp1252"}),
        (CLEAN, {"encoding": "cp1252"}),
        (CLEAN.replace(",", "^"), {"delimiter": "^"}),
        ("1,2,3,4\n" + CLEAN, {"skip": 1}),
        ("2019,town,2020,label\n" + BODY, {"header": True}),
    ],
)
def test_other_forms_give_the_same_numbers(tmp_path, content, keys):
    assert_array_equal(load(tmp_path, content, **keys)[1][0].X, X)


REFUSED = {
    "line 3: 3 cells, but the header has 4": CLEAN.replace("35000,", ""),
    "line 1: 3 cells, but the other rows have 4": BODY.replace("1200.25,", ""),
    "line 3: a quoted cell does not end": CLEAN.replace("35000,no", '35000,"no'),
    "line 304: a quoted cell": LINES[0] + "\n" + "1,a,2,no\n" * 302 + '1,a,2,"no\n' + BODY,
    "line 5, column 'income': 'oops' is not a number": "\n" + CLEAN.replace("7.5", "oops"),
    "line 4, column 'income': the value is missing": CLEAN.replace("7.5", ""),
    "line 5, column 'income': the value is missing": CLEAN.replace("980", "NaN"),
    "line 3, column 'città': the value is missing": CLEAN.replace("São Paulo", "?"),
    "line 5, column 'income': the value is infinite": CLEAN.replace("980", "1e999"),
    "line 2, column 'label': the target is missing": CLEAN.replace("yes", "", 1),
    "line 6, column 'size': 'size' repeats the header": CLEAN + CLEAN,
    "line 1: .* could be a header or a row": "2019,town,2020,label\n" + BODY,
    "line 1: .*'oops'.* data.header": BODY.replace("1200.25", "oops"),
    "line 1: '0, 1, 2' could be a header": "0,1,2\n5,6,1\n",
    "line 2: '1,234' could be a fraction or": "a;y\n1,234;0\n2,500;1\n",
    "line 2: '1.234' could be a fraction or": "a;y\n1.234;0\n2.500;1\n",
    "line 3: '2.5' has another decimal mark than '1,5'": "a;y\n1,5;0\n2.5;1\n",
    "'12%' looks like a formatted number": "a,y\n12%,0\n7%,1\n",
    r"'\$1,200' looks like a formatted number": 'a,y\n"$1,200",0\n$7,1\n',
    "'01/02/2024' looks like a date": "a,b,y\n01/02/2024,1,0\n02/02/2024,2,1\n",
    "two columns called 'a'": "a, A ,y\n1,2,0\n",
    r"column 1 \(counting from 0\): it has no name": "a,,y\n1,2,0\n",
    "no column to use as a feature": "a^y\n1^0\n",
    "a header but no rows": LINES[0],
    "has no rows": "",
    "is not a text file": bytes(range(256)),
    "cannot be decompressed": gzip.compress(CLEAN.encode())[:-12],
    "holds 2 files": zipped("a.csv", "b.csv"),
    "Matrix Market": "%%MatrixMarket matrix coordinate real general\n%\n2 2 1\n1 1 5\n",
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_doubtful_or_bad_file_is_refused_with_its_cause(tmp_path, message):
    with pytest.raises(InputError, match=f"(?s)file-0.*{message}"):
        load(tmp_path, REFUSED[message])


@pytest.mark.parametrize(("decimal", "first"), [(",", 1.234), (".", 1234)])
def test_the_job_settles_a_doubtful_decimal_mark(tmp_path, decimal, first):
    assert load(tmp_path, "a;y\n1,234;0\n2,500;1\n", decimal=decimal)[1][0].X[0, 0] == first


def test_a_point_is_not_read_as_a_decimal_mark_against_the_job(tmp_path):
    with pytest.raises(InputError, match=r"line 2: '1\.5' has a decimal point"):
        load(tmp_path, "a;y\n1.5;0\n2.5;1\n", decimal=",")


def test_a_table_of_words_alone_is_read_with_or_without_a_header(tmp_path):
    body = "red,big,yes\nred,small,no\nblue,big,yes\n"
    named, unnamed = load(tmp_path, "colour,size,y\n" + body), load(tmp_path, body)
    assert_array_equal(named[1][0].X, unnamed[1][0].X)
    assert named[1][0].X.shape == (3, 4)


def test_runs_of_spaces_and_a_tab_both_part_cells():
    table = read_table(TABLES / "spaces-then-tab.data", DataSpec(target=0), Task.REGRESSION)
    assert (table.cells[1].tolist(), table.words) == ([5, 107, 1], {2: ("model a", "model b")})


def test_numbered_answers_are_categories():
    table = read_table(TABLES / "numbered-labels.csv", DataSpec(), Task.REGRESSION)
    assert table.words == {0: ("1. Yes", "2. No")}


@pytest.mark.parametrize(
    ("content", "skip", "warns"),
    [
        (BODY, 1, True),
        ("red,yes\nred,no\nblue,no\nblue,yes\nred,yes\n", 1, True),
        (CLEAN, 1, False),
        ('Customers, "north\n\n' + CLEAN, 2, False),
    ],
)
def test_skipping_a_line_that_looks_like_data_warns(tmp_path, caplog, content, skip, warns):
    load(tmp_path, content, skip=skip)
    assert ("skipped line 1, which looks like data" in caplog.text) == warns


def test_a_last_column_of_times_is_not_taken_as_the_target_silently(tmp_path, caplog):
    load(tmp_path, "1\t1\t5\t874965758\n1\t2\t3\t876893171\n", task=Task.REGRESSION)
    assert "the target is the last column, which looks like times" in caplog.text


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    for path, message in ((tmp_path / "none.csv", "none.csv does not exist"), (tmp_path, "folder")):
        with pytest.raises(InputError, match=message):
            read_table(path, DataSpec(), Task.REGRESSION)


def test_decompression_stops_at_the_size_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(decompression, "MAX_BYTES", 10_000)
    with pytest.raises(InputError, match="the most that is read"):
        load(tmp_path, gzip.compress(CLEAN.encode() * 1000))


@pytest.mark.parametrize("keys", [{"delimiter": "ab"}, {"delimiter": ""}, {"encoding": "hex"}])
def test_a_senseless_dialect_is_refused(keys):
    with pytest.raises(InputError, match=f"data.{next(iter(keys))}"):
        DataSpec(**keys)


@given(
    rows=st.lists(
        st.tuples(
            st.floats(allow_nan=False, allow_infinity=False),
            st.text('ab,;"|é', max_size=5).map("w".__add__),
            st.integers(-999, 999),
        ),
        min_size=1,
        max_size=8,
    ),
    delimiter=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_what_python_writes_reads_back_exactly(
    tmp_path_factory, rows, delimiter, decimal, ending, encoding
):
    rows = [(0.5, "w", 1), *rows]
    text = io.StringIO()
    spelt = [(repr(number).replace(".", decimal), word, y) for number, word, y in rows]
    csv.writer(text, delimiter=delimiter, lineterminator=ending).writerows(
        [("a", "b", "y"), *spelt]
    )
    folder = tmp_path_factory.getbasetemp()
    schema, (examples,) = load(folder, text.getvalue().encode(encoding), task=Task.REGRESSION)
    numbers, words, y = zip(*rows, strict=True)
    assert_array_equal(dense(examples.X)[:, 0], numbers)
    assert_array_equal(examples.y, y)
    assert tuple(schema.words[0][1][at] for at in dense(examples.X)[:, 1:].argmax(axis=1)) == words


@given(st.text('01.,;:a" \t\n#-', max_size=30), st.sampled_from(Task))
def test_any_text_is_read_or_refused_without_a_crash(tmp_path_factory, text, task):
    try:
        schema, _ = load(tmp_path_factory.getbasetemp(), text, task=task)
    except InputError as error:
        assert str(error).partition("\nTo go on")[0].endswith((".", "?"))
    else:
        assert schema.features > 0


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("winequality-white.csv", {"delimiter": ";", "skiprows": 1}),
        ("mnist_5k.csv.gz", {"delimiter": ","}),
    ],
)
def test_real_tables_match_numpys_reader(real_data, name, options):
    table = read_table(real_data / name, DataSpec(), Task.REGRESSION)
    expected = np.loadtxt(real_data / name, **options)
    assert_array_equal(np.column_stack([table.cells, table.target.values]), expected)


@pytest.mark.parametrize(
    "text", ["a,y\n-999.0,1\n-999,2\n3.5,2\n", "a;y\n-999,00;1\n-999;2\n3,5;2\n"]
)
def test_a_numeric_code_for_missing_is_known_in_any_spelling(tmp_path, text):
    (tmp_path / "rows.csv").write_text(text)
    spec = DataSpec(missing_values=("-999",), missing="mean")
    table = read_table(tmp_path / "rows.csv", spec, Task.REGRESSION)
    assert_array_equal(table.cells[:, 0], [np.nan, np.nan, 3.5])
