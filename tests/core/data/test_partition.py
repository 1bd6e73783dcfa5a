import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from peeropt_core.data.in_memory import table_from
from peeropt_core.data.partition import partition
from peeropt_core.data.read import read_table
from peeropt_core.data.spec import DataSpec, Task
from peeropt_core.errors import InputError
from tests.support.tables import agreed, dense, write

TASK = Task.CLASSIFICATION


def numbered(rows):
    return table_from(np.arange(rows)[:, None], np.arange(rows) % 3, task=TASK)


def divide(rows, agents, seed=0, **keys):
    shards = partition(numbered(rows), DataSpec(**keys), TASK, agents, seed)
    return [shard.cells[:, 0].astype(int).tolist() for shard in shards]


@given(
    rule=st.sampled_from(["shuffle", "contiguous", "label", "dirichlet"]),
    agents=st.integers(1, 12),
    spare=st.integers(0, 150),
    concentration=st.sampled_from([1e-9, 0.05, 1, 100]),
)
def test_every_row_goes_to_one_agent_and_none_is_left_empty(rule, agents, spare, concentration):
    shards = divide(agents + spare, agents, partition=rule, concentration=concentration)
    assert len(shards) == agents and all(shards)
    assert sorted(row for shard in shards for row in shard) == list(range(agents + spare))


def test_contiguous_keeps_the_order_and_label_sorts_by_target():
    assert divide(5, 2, partition="contiguous") == [[0, 1, 2], [3, 4]]
    assert divide(6, 3, partition="label") == [[0, 3], [1, 4], [2, 5]]


@pytest.mark.parametrize("rule", ["shuffle", "dirichlet"])
def test_the_seed_alone_decides_a_random_partition(rule):
    first, again, other = (divide(50, 3, seed, partition=rule) for seed in (1, 1, 2))
    assert first == again != other


def test_a_low_concentration_skews_sizes_and_classes():
    def counts(concentration):
        shards = divide(3000, 5, partition="dirichlet", concentration=concentration)
        return np.array([np.bincount(np.array(shard) % 3, minlength=3) for shard in shards])

    assert np.abs(counts(1e4) - 200).max() < 15
    assert counts(0.05).max(axis=0).min() > 500


def test_a_shard_holds_no_words_of_other_shards_yet_encodes_alike():
    table = table_from([["red"], ["blue"], ["red"]], ["u", "v", "w"], task=TASK)
    spec = DataSpec(partition="contiguous")
    shards = partition(table, spec, TASK, 3, 0)
    assert (shards[1].words, shards[1].target.words) == ({0: ("blue",)}, ("v",))
    (schema, parts), (pooled, (whole,)) = agreed(shards, spec, TASK), agreed([table], spec, TASK)
    assert schema == pooled
    assert_array_equal(np.vstack([part.X for part in parts]), whole.X)


@pytest.mark.parametrize("content", ["7 1:1 3:3\n8 2:5\n", "a,b,c,y\n1,0,3,7\n0,5,0,8\n"])
def test_columns_are_divided_in_blocks_with_the_whole_target(tmp_path, content):
    spec, task = DataSpec(), Task.COLUMNS
    shards = partition(read_table(write(tmp_path, content), spec, task), spec, task, 2, 0)
    schema, parts = agreed(shards, spec, task)
    assert [schema.block("site-0"), schema.block("site-1")] == [slice(0, 2), slice(2, 3)]
    assert_array_equal(np.hstack([dense(part.X) for part in parts]), [[1, 0, 3], [0, 5, 0]])
    assert [part.y.tolist() for part in parts] == [[7, 8], [7, 8]]


@pytest.mark.parametrize(
    ("rule", "task", "agents", "message"),
    [
        ("shuffle", TASK, 5, r"more agents \(5\) than rows"),
        ("columns", Task.COLUMNS, 2, r"more agents \(2\) than columns"),
        ("columns", TASK, 1, "only for the basis-pursuit"),
        ("label", Task.UNSUPERVISED, 2, "needs a target"),
    ],
)
def test_an_impossible_partition_is_refused(rule, task, agents, message):
    table = table_from(np.ones((4, 1)), [0, 1, 0, 1], task=task)
    with pytest.raises(InputError, match=message):
        partition(table, DataSpec(partition=rule), task, agents, 0)
