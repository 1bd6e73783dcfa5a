import numpy as np
import pytest
from scipy import sparse

from peeropt_core.problems.feature_matrix import Features
from peeropt_core.problems.standardization import prepare

# Rows, width and share of nonzeros. Between them they reach every kernel, over several blocks.
SHAPES = {"tall": (3000, 90, 0.1), "very sparse": (700, 450, 0.01), "wide": (30, 500, 0.1)}


@pytest.fixture(params=[(s, f) for s in SHAPES for f in ("dense", "sparse", "shifted")], ids=str)
def pair(request):
    """Features, and the matrix that they stand for."""
    (rows, width, share), form = SHAPES[request.param[0]], request.param[1]
    rng = np.random.default_rng(0)
    X = rng.standard_normal((rows, width)) * (rng.random((rows, width)) < share)
    if form == "shifted":
        shift = 0.1 * rng.standard_normal(width)
        return Features(sparse.csr_array(X), shift), X - shift
    return Features(X if form == "dense" else sparse.csr_array(X)), X


def close(found, expected, tolerance=1e-12):
    return np.abs(found - expected).max() <= tolerance * np.abs(expected).max()


@pytest.mark.parametrize("classes", [(), (3,)])
def test_products_match_the_plain_matrix(pair, classes):
    features, A = pair
    rng = np.random.default_rng(1)
    w, theta = rng.random((A.shape[1], *classes)), rng.random((len(A), *classes))
    assert close(features.dot(w), A @ w)
    assert close(features.tdot(theta), A.T @ theta)
    assert close(features.column_squares(theta), (A**2).T @ theta)
    assert close(features.take(np.array([7, 2])).dot(w), A[[7, 2]] @ w)
    assert close(features.sum_of_squares(), (A**2).sum())


def test_gram_matches_the_plain_matrix(pair):
    features, A = pair
    weights, columns = np.random.default_rng(1).random(len(A)), np.array([1, 4, 50])
    expected = A.T * weights @ A
    assert close(features.gram(weights), expected)
    assert close(features.gram(weights, single=True), expected, 1e-5)
    assert close(features.select(columns).gram(weights), expected[np.ix_(columns, columns)])


def test_the_norm_is_never_too_small(pair):
    features, A = pair
    assert 1 - 1e-12 <= features.norm_squared / np.linalg.norm(A, 2) ** 2 <= 1.03


def test_a_large_sparse_shard_stays_sparse_when_standardized():
    X = sparse.eye_array(3000, format="csr")
    features = prepare(X, (np.full(3000, 0.5), np.full(3000, 2.0)), intercept=True)
    assert features.X.nnz == 6000
    assert features.take(np.array([0])).tdot(np.ones(1))[[0, 1, -1]].tolist() == [0.25, -0.25, 1]


def test_repeated_entries_of_a_sparse_row_add_up():
    X = sparse.csr_array(([1.0, 2.0] * 300, [5, 5] * 300, np.arange(301) * 2), shape=(300, 80))
    assert prepare(X, None, intercept=False).column_squares(np.ones(300))[5] == 2700
