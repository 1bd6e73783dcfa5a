import errno
import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from peeropt_agent import checkpoints
from peeropt_agent.checkpoints import Checkpoints, Key, Owner
from peeropt_core.atomic_files import DiskFolder
from peeropt_core.errors import InputError
from peeropt_core.solver.loop import Snapshot

OWNER = Owner(run=5, rank=1, job="job", data="rows")


def filled(path, *iterations):
    store = Checkpoints(DiskFolder(path), OWNER)
    for t in iterations:
        store.save(1, Snapshot(t, {"state.x": np.full(3, t / 7), "state.n": np.array(t)}))
    return store


def test_a_snapshot_comes_back_bit_for_bit(tmp_path):
    store = filled(tmp_path, 50, 100)
    assert store.inventory() == [Key(1, 50), Key(1, 100)]
    state = store.load(Key(1, 50)).part("state")
    assert state["x"].tolist() == [50 / 7] * 3
    assert state["n"] == 50


@given(st.floats(0, 1, exclude_max=True), st.booleans())
def test_any_flipped_bit_or_torn_end_is_detected(tmp_path_factory, where, torn):
    folder = tmp_path_factory.mktemp("state")
    store, file = filled(folder, 50, 100), folder / Key(1, 100).file
    data = bytearray(file.read_bytes())
    at = int(where * len(data))
    data[at] ^= 1
    file.write_bytes(data[:at] if torn else data)
    assert store.inventory() == [Key(1, 50)]


@pytest.mark.parametrize(("key", "reason"), [("job", "another job"), ("data", "other data")])
def test_a_foreign_checkpoint_is_refused_by_name_and_kept(tmp_path, key, reason):
    filled(tmp_path, 50)
    with pytest.raises(InputError, match=f"{Key(1, 50).file}.*{reason}"):
        Checkpoints(DiskFolder(tmp_path), replace(OWNER, **{key: "else"})).inventory()
    assert (tmp_path / Key(1, 50).file).exists()


def test_a_renamed_checkpoint_is_not_taken_for_another_iteration(tmp_path):
    store = filled(tmp_path, 50)
    shutil.copy(tmp_path / Key(1, 50).file, tmp_path / Key(1, 100).file)
    assert store.inventory() == [Key(1, 50)]


def test_a_newer_format_asks_for_an_upgrade(tmp_path, monkeypatch):
    with monkeypatch.context() as newer:
        newer.setattr(checkpoints, "FORMAT", 2)
        store = filled(tmp_path, 50)
    with pytest.raises(InputError, match="Upgrade"):
        store.inventory()


def test_a_failed_write_leaves_the_older_ones_and_no_litter(tmp_path, monkeypatch):
    store = filled(tmp_path, 50)

    def full(self, name):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(DiskFolder, "flush", full)
    with pytest.raises(OSError, match="No space"):
        filled(tmp_path, 100)
    assert [path.name for path in tmp_path.iterdir()] == [Key(1, 50).file]
    assert store.inventory() == [Key(1, 50)]


def test_pruning_spares_newer_checkpoints_and_other_files(tmp_path):
    store = filled(tmp_path, 50, 100, 150)
    (tmp_path / "notes.txt").write_text("mine")
    store.prune(Key(1, 100))
    assert store.inventory() == [Key(1, 100), Key(1, 150)]
    store.prune()
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]
