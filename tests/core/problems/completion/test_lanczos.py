import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from peeropt_core.problems.completion import lanczos
from peeropt_core.problems.completion.lanczos import norm_bound, top_pair


@given(st.integers(1, 40), st.integers(1, 40), st.floats(0, 1), st.integers(0, 99))
def test_the_bound_lies_just_above_the_norm_and_the_pair_just_below(height, width, share, seed):
    rng = np.random.default_rng(seed)
    G = rng.integers(-2, 3, (height, width)) * (rng.random((height, width)) < share) + 0.0
    norm = np.linalg.norm(G, 2)
    assert norm <= norm_bound(sparse.csr_array(G), rng) <= norm * (1 + 1e-6)
    u, v = top_pair(sparse.csr_array(G), rng.standard_normal(width), 1e-9)
    assert u @ G @ v == pytest.approx(norm, rel=1e-6)
    assert max(u @ u, v @ v) <= 1 + 1e-12


@pytest.mark.parametrize("steps", [16, 64, 512])
def test_the_bound_holds_in_a_cluster_that_the_steps_cannot_resolve(steps, monkeypatch):
    monkeypatch.setattr(lanczos, "_MAX_BOUND_STEPS", steps)
    G = sparse.csr_array(sparse.diags(np.linspace(0, 1, 20_000)))
    u, v = top_pair(G, np.ones(20_000), 1e-9)
    assert u @ (G @ v) < 1 - 1e-5
    assert 1 <= norm_bound(G, np.random.default_rng(0)) < 1 + (20 / steps) ** 2
