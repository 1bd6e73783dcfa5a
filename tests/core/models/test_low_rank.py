import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from peeropt_core.models.low_rank import Factors, compress


def dense(factors):
    return (factors.left * factors.values) @ factors.right.T


def random_factors(rng, height, width, rank):
    return Factors(
        rng.normal(size=(height, rank)), rng.random(rank), rng.normal(size=(width, rank))
    )


@given(st.integers(1, 9), st.integers(1, 9), st.integers(0, 12), st.integers(1, 9))
def test_compression_is_the_truncated_svd_of_the_sum(height, width, terms, rank):
    rng = np.random.default_rng(terms)
    parts = [random_factors(rng, height, width, k) for k in (terms, terms // 2)]
    U, values, Vt = np.linalg.svd(sum(map(dense, parts)), full_matrices=False)
    kept = compress(parts, rank)
    np.testing.assert_allclose(dense(kept), (U[:, :rank] * values[:rank]) @ Vt[:rank], atol=1e-10)
    np.testing.assert_allclose(kept.values, values[: kept.rank], atol=1e-10)
    np.testing.assert_allclose(kept.left.T @ kept.left, np.eye(kept.rank), atol=1e-8)


def test_repeated_terms_merge_and_opposite_ones_cancel():
    factors = random_factors(np.random.default_rng(0), 5000, 6, 3)
    twice = compress([factors, factors], 6)
    assert twice.rank == 3
    np.testing.assert_allclose(dense(twice), 2 * dense(factors), atol=1e-10)
    assert compress([factors, factors._replace(left=-factors.left)], 6).rank == 0


def test_entries_are_those_of_the_product():
    rng = np.random.default_rng(0)
    factors, (rows, columns) = random_factors(rng, 40, 40, 30), rng.integers(40, size=(2, 5000))
    assert factors.entries(rows, columns) == pytest.approx(dense(factors)[rows, columns])
