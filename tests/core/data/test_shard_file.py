from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from peeropt_core.data.read import read_table
from peeropt_core.data.shard_file import write_shard
from peeropt_core.data.spec import DataSpec, Task
from peeropt_core.errors import InputError
from tests.support.tables import agreed, dense, write

FIXTURE = Path(__file__).parents[2] / "fixtures/formats/shard-1.npz"
SPEC = DataSpec(missing="mean")


@pytest.mark.parametrize(
    ("content", "task"),
    [
        ("a,colour,y\n0.1,red,cat\n,é,dog\n", Task.CLASSIFICATION),
        ("1 0:0 5:0.1\n2\n", Task.REGRESSION),
        ("1,2\n3,4\n", Task.UNSUPERVISED),
        ("u::007::1.5\n", Task.COMPLETION),
    ],
)
def test_a_shard_reads_back_as_the_same_table(tmp_path, content, task):
    table = read_table(write(tmp_path, content), SPEC, task)
    write_shard(table, tmp_path / "shard.npz")
    again = read_table(tmp_path / "shard.npz", DataSpec(missing="mean", format="csv"), task)
    assert (again.header(), again.digest()) == (table.header(), table.digest())
    assert_array_equal(dense(again.cells), dense(table.cells))


def test_the_digest_follows_the_contents_not_the_path(tmp_path):
    def digest(content, name="data.csv"):
        return read_table(write(tmp_path, content, name), SPEC, Task.CLASSIFICATION).digest()

    assert digest("a,y\n1,u\n") == digest("a;y\n1,0;u\n", "other.csv")
    assert (
        len({digest(text) for text in ("a,y\n1,u\n", "a,y\n2,u\n", "a,y\n1,v\n", "b,y\n1,u\n")})
        == 4
    )


def test_a_shard_of_format_1_still_opens():
    table = read_table(FIXTURE, SPEC, Task.CLASSIFICATION)
    schema, (examples,) = agreed([table], SPEC, Task.CLASSIFICATION)
    assert schema.feature_names() == ["size", "colour=blue", "colour=red"]
    assert (examples.X.tolist(), examples.y.tolist()) == ([[1.5, 0, 1], [2, 1, 0]], [1, 0])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 3}, "format 3.*Upgrade"),
        ({"y": np.zeros(3)}, "damaged"),
        ({"X": np.full((2, 2), 9.0)}, "damaged"),
        ({"shard": np.zeros(3, np.uint8)}, "damaged"),
    ],
)
def test_a_newer_or_damaged_shard_is_refused(tmp_path, change, message):
    with np.load(FIXTURE) as arrays:
        np.savez(tmp_path / "shard.npz", **{**arrays, **change})
    with pytest.raises(InputError, match=message):
        read_table(tmp_path / "shard.npz", SPEC, Task.CLASSIFICATION)


def test_a_shard_for_another_kind_of_problem_is_refused():
    with pytest.raises(InputError, match="another kind of problem"):
        read_table(FIXTURE, SPEC, Task.UNSUPERVISED)
