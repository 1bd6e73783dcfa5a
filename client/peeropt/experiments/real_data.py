"""The papers' real data sets, read from the user's folder and prepared as each paper describes."""

import math
import struct
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import sparse

from peeropt.experiments.synthetic_data import Rows, contaminated
from peeropt_core.arrays import Array, Indices, Matrix, Vector
from peeropt_core.data.decompression import read_bytes
from peeropt_core.data.design_matrix import libsvm_columns
from peeropt_core.data.read import read_table
from peeropt_core.data.spec import DataSpec, Task
from peeropt_core.data.table import Table
from peeropt_core.errors import InputError

_LIBSVM = "https://www.csie.ntu.edu.tw/~cjlin/libsvmtools/datasets/binary.html"
_ORIGINS = {
    "a9a": _LIBSVM,
    "w8a": _LIBSVM,
    "covtype": _LIBSVM,
    "MNIST": "http://yann.lecun.com/exdb/mnist/",
    "CIFAR-10": "https://www.cs.toronto.edu/~kriz/cifar.html (the binary version, unpacked)",
    "MovieLens 100K": "https://grouplens.org/datasets/movielens/100k/ (unpacked)",
}
_MNIST_SAMPLE = "mnist_5k.csv"
_CIFAR_RECORD = 1 + 3 * 32 * 32
_CAT, _DOG = 3, 5


@dataclass(frozen=True, eq=False)
class Dataset:
    """An experiment's rows, before they are divided among the agents."""

    X: Matrix
    y: Vector | None
    test: Rows | None = None
    radius: float | None = None
    note: str | None = None  # what was read, where that is not what the paper read


def a9a(folder: Path | None, rows: int | None = None) -> Dataset:
    return _sample(*_libsvm([_find(folder, "a9a", "a9a")], 123), rows)


def w8a(folder: Path | None, rows: int | None = None) -> Dataset:
    """Jiang et al. count 64,700 rows, which are the training and the test file together."""
    return _sample(*_libsvm([_find(folder, "w8a", name) for name in ("w8a", "w8a.t")], 300), rows)


def covtype(folder: Path | None, rows: int | None = None, unit: bool = False) -> Dataset:
    """Each feature is scaled to [0, 1], so the scaled and the unscaled file give the same."""
    path = _find(
        folder, "covtype", "covtype.libsvm.binary", "covtype.libsvm.binary.scale", "covtype"
    )
    X, y = _libsvm([path], 54)
    low, high = X.min(axis=0).toarray().ravel(), X.max(axis=0).toarray().ravel()
    chosen = _chosen(len(y), rows)
    X = X[chosen].toarray()
    X -= low
    X /= np.where(high > low, high - low, 1.0)
    return Dataset(_unit_rows(X) if unit else X, y[chosen])


def mnist_pair(folder: Path | None, rows: int) -> Dataset:
    """The digits 2 and 4."""
    images, labels, note = _mnist(folder)
    return _two_classes(images, labels, (2, 4), rows, note)


def mnist_by_digit(folder: Path | None, each: int) -> Dataset:
    """Equally many images of each digit, in the digits' order, with pixels in [0, 1]."""
    images, labels, note = _mnist(folder)
    groups = [np.flatnonzero(labels == digit) for digit in range(10)]
    each = min(each, *map(len, groups))
    if not each:
        raise InputError(f"The MNIST labels in {folder} lack a digit. Copy the files again.")
    return Dataset(images[np.concatenate([g[:each] for g in groups])] / 255.0, None, note=note)


def cifar10(folder: Path | None, rows: int) -> Dataset:
    """Cats and dogs. A record of the binary version is a label and 3,072 pixels, a byte each."""
    batches = []
    for number in range(1, 6):
        name = f"data_batch_{number}.bin"
        path = _find(folder, "CIFAR-10", f"cifar-10-batches-bin/{name}", name)
        data = np.frombuffer(read_bytes(path), np.uint8)
        if not len(data) or len(data) % _CIFAR_RECORD or data[::_CIFAR_RECORD].max() > 9:
            raise InputError(f"{path} is not a batch of CIFAR-10's binary version. Copy it again.")
        batches.append(data.reshape(-1, _CIFAR_RECORD))
    records = np.vstack(batches)
    return _two_classes(records[:, 1:], records[:, 0], (_CAT, _DOG), rows)


def movielens(folder: Path | None, outliers: float = 0.0, corner: int | None = None) -> Dataset:
    """A fifth of the ratings are the test. `corner` keeps that many users and films."""
    path = _find(folder, "MovieLens 100K", "ml-100k/u.data", "u.data")
    cells = _numbers(path, "\t", 4)
    if corner is not None:
        cells = cells[(cells[:, :2] <= corner).all(axis=1)]
    rng = np.random.default_rng(0)
    test, train = np.split(rng.permutation(cells), [len(cells) // 5])
    if not len(test):
        raise InputError(f"{path} has too few ratings to be MovieLens 100K. Copy it again.")
    # 10⁴ for the whole matrix, of 943 users and 1,682 films. A trace norm grows as this root.
    radius = 1e4 * math.sqrt(cells[:, 0].max() * cells[:, 1].max() / (943 * 1682))
    ratings = contaminated(train[:, 2], outliers, rng)
    return Dataset(train[:, :2], ratings, (test[:, :2], test[:, 2]), radius)


SOURCES: dict[str, Callable[..., Dataset]] = {
    source.__name__: source
    for source in (a9a, w8a, covtype, mnist_pair, mnist_by_digit, cifar10, movielens)
}


def _look(folder: Path | None, *names: str) -> Path | None:
    if folder is None:
        return None
    paths = (folder / f"{name}{packed}" for name in names for packed in ("", ".gz", ".bz2", ".xz"))
    return next((path for path in paths if path.is_file()), None)


def _find(folder: Path | None, dataset: str, *names: str) -> Path:
    if path := _look(folder, *names):
        return path
    lack = f"{folder} has no {names[0]}" if folder else f"give --data a folder with {names[0]}"
    raise InputError(f"This experiment needs {dataset}: {lack}. Get it from {_ORIGINS[dataset]}.")


def _target(table: Table) -> Vector:
    assert table.target is not None
    return table.target.values


def _libsvm(paths: Sequence[Path], features: int) -> tuple[Matrix, Vector]:
    tables = [read_table(path, DataSpec(format="libsvm"), Task.REGRESSION) for path in paths]
    for table in tables:
        if table.width > features + 1:
            raise InputError(f"{table.source} has over {features} features. Check the file.")
    X = sparse.vstack([libsvm_columns(table, 1, features) for table in tables], format="csr")
    return X, np.concatenate([_target(table) for table in tables])


def _numbers(path: Path, delimiter: str, columns: int) -> Array:
    spec = DataSpec(format="csv", delimiter=delimiter, header=False)
    table = read_table(path, spec, Task.REGRESSION)
    if table.words or table.width != columns - 1:
        raise InputError(f"{path} should have {columns} numbers on each line. Copy it again.")
    return np.column_stack([table.cells, _target(table)])


def _mnist(folder: Path | None) -> tuple[Array, Array, str | None]:
    images, labels = "train-images-idx3-ubyte", "train-labels-idx1-ubyte"
    if not _look(folder, images) and (path := _look(folder, _MNIST_SAMPLE)):
        cells = _numbers(path, ",", 785)
        note = (
            f"{folder} has no {images}, so this uses the sample {path.name}: {len(cells):,} "
            f"images in place of 60,000. The whole set is at {_ORIGINS['MNIST']}."
        )
        return cells[:, :-1], cells[:, -1], note
    pixels, digits = (
        _idx(_find(folder, "MNIST", images), 3),
        _idx(_find(folder, "MNIST", labels), 1),
    )
    if len(pixels) != len(digits):
        raise InputError(f"{folder} has {len(pixels):,} MNIST images but {len(digits):,} labels.")
    return pixels.reshape(len(pixels), -1), digits, None


def _idx(path: Path, dimensions: int) -> Array:
    """An IDX file of bytes: 0, 0, 8, the number of dimensions, their big-endian sizes, the data."""
    data, start = read_bytes(path), 4 + 4 * dimensions
    if data[:4] == bytes([0, 0, 8, dimensions]) and len(data) > start:
        shape = struct.unpack(f">{dimensions}I", data[4:start])
        if math.prod(shape) == len(data) - start:
            return np.frombuffer(data, np.uint8, offset=start).reshape(shape)
    raise InputError(f"{path} is not a whole IDX file of MNIST. Copy it again.")


def _chosen(count: int, rows: int | None) -> Indices:
    return np.random.default_rng(0).permutation(count)[:rows]


def _sample(X: Matrix, y: Vector, rows: int | None) -> Dataset:
    chosen = _chosen(len(y), rows)
    return Dataset(X[chosen], y[chosen])


def _two_classes(
    images: Array, labels: Array, pair: tuple[int, int], rows: int, note: str | None = None
) -> Dataset:
    members = np.flatnonzero(np.isin(labels, pair))
    chosen = members[_chosen(len(members), rows)]
    return Dataset(_unit_rows(images[chosen]), labels[chosen].astype(np.float64), note=note)


def _unit_rows(X: Array) -> Array:
    lengths = np.linalg.norm(X, axis=1, keepdims=True)
    return np.asarray(X / np.where(lengths > 0, lengths, 1.0))
