import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from peeropt_core.data.read import read_table
from peeropt_core.data.spec import DataSpec, Task
from peeropt_core.errors import InputError

FRAME = pd.DataFrame({"ward": ["a/1", "a/1", "b", "b"], "x": [1.0, 2, 3, 4], "y": [5, 6, 7, 8]})


def read(path):
    return read_table(path, DataSpec(), Task.REGRESSION)


def test_a_folder_is_one_table_whatever_its_parts_order_of_columns_and_types(tmp_path):
    FRAME[:2].to_parquet(tmp_path / "part-0.parquet")
    FRAME[2:].astype({"x": "int32"}).iloc[:, ::-1].to_parquet(tmp_path / "part-1.parquet")
    for name in ("_SUCCESS", ".part-0.parquet.crc", "README.md"):
        (tmp_path / name).write_text("no table")
    FRAME.to_csv(tmp_path / "_whole.csv", index=False)
    assert read(tmp_path).digest() == read(tmp_path / "_whole.csv").digest()


def test_the_keys_of_subfolders_become_columns(tmp_path):
    FRAME.to_parquet(tmp_path, partition_cols=["ward"])
    table = read(tmp_path)
    assert (table.names, table.words) == (("ward", "x"), {0: ("a/1", "b")})
    assert_array_equal(table.target.values, FRAME.y)


@pytest.mark.parametrize(
    ("second", "message"),
    [
        (FRAME.drop(columns="x"), "only one of 0.parquet and 1.parquet has the column 'x'"),
        (FRAME.assign(x="text"), "differ in a column's type"),
        (FRAME.assign(x=[1, None, 3, 4]), "row 2 of 1.parquet, column 'x': the value is missing"),
    ],
)
def test_a_part_that_does_not_fit_is_named(tmp_path, second, message):
    FRAME.to_parquet(tmp_path / "0.parquet")
    second.to_parquet(tmp_path / "1.parquet")
    with pytest.raises(InputError, match=message):
        read(tmp_path)
