import gzip

import numpy as np
import pytest
from sklearn.datasets import load_svmlight_file
from sklearn.preprocessing import minmax_scale, normalize

from peeropt.experiments import real_data as datasets
from peeropt_core.errors import InputError
from tests.support.experiment_files import idx, write_cifar, write_movielens


def in_order(X, y):
    rows = np.column_stack([X, y])
    return rows[np.lexsort(rows.round(9).T)]


def test_cifar_gives_the_cats_and_dogs_at_unit_length(tmp_path):
    labels, pixels = write_cifar(tmp_path)
    data, pets = datasets.cifar10(tmp_path, rows=10_000), np.isin(labels, (3, 5))
    expected = in_order(normalize(pixels[pets].astype(float)), labels[pets])
    np.testing.assert_allclose(in_order(data.X, data.y), expected)


def test_a_cut_cifar_batch_is_refused(tmp_path):
    write_cifar(tmp_path)
    batch = tmp_path / "cifar-10-batches-bin" / "data_batch_4.bin"
    batch.write_bytes(batch.read_bytes()[:-1])
    with pytest.raises(InputError, match=r"data_batch_4\.bin is not a batch"):
        datasets.cifar10(tmp_path, rows=10)


def test_movielens_holds_out_a_fifth_and_noise_spares_it(tmp_path):
    cells = write_movielens(tmp_path)
    clean, noisy = datasets.movielens(tmp_path), datasets.movielens(tmp_path, outliers=0.2)
    assert len(clean.test[1]) == len(cells) // 5
    both = in_order(np.vstack([clean.X, clean.test[0]]), np.append(clean.y, clean.test[1]))
    np.testing.assert_array_equal(both, in_order(cells[:, :2], cells[:, 2]))
    np.testing.assert_array_equal(noisy.test[1], clean.test[1])
    assert np.mean(noisy.y != clean.y) == pytest.approx(0.2, abs=0.04)


def test_a_table_that_is_not_movielens_is_refused(tmp_path):
    (tmp_path / "u.data").write_text("1\t2\t3\n4\t5\t1\n")
    with pytest.raises(InputError, match="4 numbers on each line"):
        datasets.movielens(tmp_path)


@pytest.fixture
def mnist(tmp_path):
    images = np.random.default_rng(0).integers(0, 256, (35, 28, 28))
    labels = np.arange(35) % 10
    (tmp_path / "train-images-idx3-ubyte.gz").write_bytes(gzip.compress(idx(images)))
    (tmp_path / "train-labels-idx1-ubyte").write_bytes(idx(labels))
    return images.reshape(35, -1), labels


def test_mnist_is_read_from_its_idx_files_before_any_sample(tmp_path, mnist):
    (tmp_path / "mnist_5k.csv").write_text("not read")
    (images, labels), data = mnist, datasets.mnist_pair(tmp_path, rows=100)
    pair = np.isin(labels, (2, 4))
    expected = in_order(normalize(images[pair].astype(float)), labels[pair])
    np.testing.assert_allclose(in_order(data.X, data.y), expected)
    assert data.note is None


def test_each_digit_gets_an_equal_block(tmp_path, mnist):
    images, labels = mnist
    expected = np.vstack([images[labels == digit][:3] for digit in range(10)]) / 255
    np.testing.assert_array_equal(datasets.mnist_by_digit(tmp_path, each=5000).X, expected)


@pytest.mark.parametrize(
    ("labels", "complaint"),
    [
        (idx(np.zeros(35))[:-1], "not a whole IDX"),
        (b"", "not a whole IDX"),
        (idx(np.zeros(9)), "35 MNIST images but 9 labels"),
    ],
)
def test_damaged_mnist_labels_are_refused(tmp_path, mnist, labels, complaint):
    (tmp_path / "train-labels-idx1-ubyte").write_bytes(labels)
    with pytest.raises(InputError, match=complaint):
        datasets.mnist_pair(tmp_path, rows=10)


def test_the_mnist_sample_announces_itself(real_data):
    data = datasets.mnist_pair(real_data, rows=10_000)
    assert data.X.shape == (1000, 784)
    assert "5,000 images in place of 60,000" in data.note


def test_covtype_is_scaled_as_scikit_learn_scales_it(tmp_path):
    path = tmp_path / "covtype.libsvm.binary"
    path.write_text("1 1:2596 5:-4 54:1\n2 1:2804 5:65 11:1\n2 1:3000 53:1\n")
    (X, y), data = load_svmlight_file(path), datasets.covtype(tmp_path)
    np.testing.assert_allclose(in_order(data.X, data.y), in_order(minmax_scale(X.toarray()), y))


def test_w8a_has_the_papers_rows(real_data):
    assert datasets.w8a(real_data).X.shape == (64_700, 300)
