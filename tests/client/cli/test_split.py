import pytest
from click.testing import CliRunner

from peeropt.cli.commands.split import command
from peeropt.datasets import FOLDER
from peeropt_core.data.partition import partition
from peeropt_core.data.read import read_table
from peeropt_core.data.spec import DataSpec, Task
from peeropt_core.errors import InputError
from tests.support.tables import write

CANCER = FOLDER / "breast-cancer-train.csv"


def split(*arguments):
    return CliRunner().invoke(command, list(map(str, arguments)), catch_exceptions=False)


def assert_same_shards(folder, data, spec, task, agents, seed):
    expected = partition(read_table(data, spec, task), spec, task, agents, seed)
    paths = [folder / f"agent-{rank}.npz" for rank in range(agents)]
    assert sorted(folder.iterdir()) == paths
    assert [read_table(path, spec, task).digest() for path in paths] == [
        shard.digest() for shard in expected
    ]


def test_shards_are_those_that_a_run_would_use(tmp_path):
    result = split(
        CANCER, "--agents", 3, "--out", tmp_path, "--partition", "dirichlet", "--seed", 5
    )
    assert_same_shards(tmp_path, CANCER, DataSpec(partition="dirichlet"), Task.CLASSIFICATION, 3, 5)
    assert sum(int(line.split()[-2]) for line in result.stdout.splitlines()) == 455


@pytest.mark.parametrize(
    ("content", "flags", "task"),
    [
        ("a,y\n1,0.5\n2,0.7\n3,0.9\n", [], Task.REGRESSION),
        ("1 1:1\n0 2:1\n", [], Task.CLASSIFICATION),
        ("1::2::3\n2::2::4\n", [], Task.COMPLETION),
        ("1,2,3\n2,2,4\n", ["--set", "data.format=ratings"], Task.COMPLETION),
        ("a,b\n1,2\n3,4\n", ["--loss", "pca"], Task.UNSUPERVISED),
        ("a,b,y\n1,2,3\n", ["--partition", "columns"], Task.COLUMNS),
    ],
)
def test_every_kind_of_data_is_split_without_a_job(tmp_path, content, flags, task):
    data = write(tmp_path, content)
    split(data, "--agents", 2, "--out", tmp_path / "out", *flags)
    assert_same_shards(tmp_path / "out", data, DataSpec(), task, 2, 0)


def test_a_job_gives_the_data_seed_and_number_of_agents(tmp_path):
    job = f"""seed = 3
data = {{path = '{CANCER}', exclude = ["mean area"]}}
problem = {{loss = "logistic", l2 = 0.1}}
network = {{agents = 4}}
"""
    split(write(tmp_path, job, "job.toml"), "--out", tmp_path / "out")
    spec = DataSpec(exclude=("mean area",))
    assert_same_shards(tmp_path / "out", CANCER, spec, Task.CLASSIFICATION, 4, 3)


def test_old_shards_are_replaced_only_when_asked_and_then_all_of_them(tmp_path):
    split(CANCER, "--agents", 3, "--out", tmp_path)
    with pytest.raises(InputError, match="--overwrite"):
        split(CANCER, "--agents", 2, "--out", tmp_path)
    assert_same_shards(tmp_path, CANCER, DataSpec(), Task.CLASSIFICATION, 3, 0)
    split(CANCER, "--agents", 2, "--out", tmp_path, "--overwrite")
    assert_same_shards(tmp_path, CANCER, DataSpec(), Task.CLASSIFICATION, 2, 0)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "--agents"),
        (["--agents", 456], "more agents"),
        (["--agents", 2, "--partition", "shufle"], "Did you mean 'shuffle'"),
        (["--agents", 2, "--loss", "squared"], "loss does not fit"),
    ],
)
def test_bad_input_writes_nothing(tmp_path, flags, message):
    with pytest.raises(InputError, match=message):
        split(CANCER, "--out", tmp_path / "out", *flags)
    assert not (tmp_path / "out").exists()
