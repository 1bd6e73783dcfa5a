from collections import Counter

import numpy as np
import pytest
from scipy import sparse

from peeropt_agent.policy.rare_rows import (
    effective_rows,
    has_rare_cell,
    isolating_columns,
    rare_columns,
)

LAYOUTS = [np.asarray, sparse.csr_array]


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(("rows", "least"), [(4, 3), (12, 2), (12, 3), (30, 5)])
def test_rare_columns_are_those_that_counting_finds(layout, rows, least):
    rng = np.random.default_rng(rows + least)
    shares = rng.dirichlet([0.3] * 4, 400)
    X = np.column_stack([rng.choice([0, 1, -2.5, np.nan], rows, p=share) for share in shares])

    def is_rare(column):
        counts = sorted(Counter(column[~np.isnan(column)]).values())
        known, others = sum(counts), sum(counts[:-1])
        return 0 < known < least or (others > 0 and (others < least or known < 2 * least - 1))

    expected = [at for at, column in enumerate(X.T) if is_rare(column)]
    assert 0 < len(expected) < 400
    assert rare_columns(layout(X), least).tolist() == expected


def test_a_combination_can_be_rare_where_no_value_is():
    a, b = np.array([0, 0, 0, 0, 1, 1, 1.0]), np.array([0, 0, 0, 1, 1, 1, 1.0])
    assert not has_rare_cell([a], 3) and not has_rare_cell([b], 3)
    assert has_rare_cell([a, b], 3)
    b[3] = np.nan
    assert not has_rare_cell([a, b], 3)


@pytest.mark.parametrize("scale", [1.0, 1e-200, 1e200])
def test_the_effective_rows_follow_kish_at_any_scale(scale):
    assert effective_rows(scale * np.array([1.0, 1, 2, 0])) == pytest.approx(16 / 6)
    assert effective_rows(np.zeros(3)) == 0


@pytest.mark.parametrize("layout", LAYOUTS)
def test_columns_that_differ_in_one_row_are_found_among_awkward_ones(layout):
    rng, ones = np.random.default_rng(0), np.ones(5000)
    x = rng.integers(0, 2, 5000).astype(float)
    X = np.column_stack([1.7e9 + rng.random(5000), x, 0.1 * ones, 1e200 * rng.random(5000), x])
    X[::50, 3] = np.nan
    assert isolating_columns(layout(X), ones).tolist() == []
    X[4500, 4] += 1
    assert isolating_columns(layout(X), ones).tolist() == [1, 4]


def test_weights_can_leave_one_row_alone_in_its_group():
    X, weights = (np.arange(60) < 20).astype(float)[:, None], np.ones(60)
    weights[1:20] = 0.1
    assert isolating_columns(X, weights).tolist() == []
    weights[1:20] = 1e-6
    assert isolating_columns(X, weights).tolist() == [0]
