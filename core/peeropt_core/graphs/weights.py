"""The rules that weigh a graph's links, and the spectrum of the mixing matrix W.

A rule takes the number of agents and the two ends of each link, of shape (links, 2), and gives a
weight per link. What is left of each row goes on the diagonal, so W is symmetric and doubly
stochastic by construction.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext

import numpy as np

from peeropt_core.arrays import Array, Indices, Vector
from peeropt_core.graphs.place import Spectrum

# BLAS keeps a matrix of this order on one thread anyway, and looking for it takes milliseconds.
_SMALL = 16


def metropolis(n: int, ends: Indices) -> Vector:
    """1/(1 + the larger degree of a link's two ends)."""
    larger: Indices = np.bincount(ends.ravel(), minlength=n)[ends].max(axis=1)
    return 1.0 / (1.0 + larger)


def lazy_metropolis(n: int, ends: Indices) -> Vector:
    """(I + W)/2, which has no negative eigenvalue."""
    return metropolis(n, ends) / 2


def max_degree(n: int, ends: Indices) -> Vector:
    """1/(1 + the largest degree). Without the 1, a regular bipartite graph would never mix."""
    return np.full(len(ends), 1.0 / (1 + np.bincount(ends.ravel(), minlength=n).max()))


def fastest(n: int, ends: Indices) -> Vector:
    """The non-negative weights with the largest spectral gap."""
    plain = metropolis(n, ends)
    if len(ends) == n * (n - 1) // 2:  # one round already gives the exact mean
        return plain
    from peeropt_core.graphs.fastest_mixing import fastest_mixing

    with _one_thread(len(ends)):
        best = fastest_mixing(n, ends, plain)
    return max(plain, best, key=lambda weights: spectrum(mixing_matrix(n, ends, weights)).gap)


RULES: dict[str, Callable[[int, Indices], Vector]] = {
    "metropolis": metropolis,
    "lazy-metropolis": lazy_metropolis,
    "max-degree": max_degree,
    "fastest": fastest,
}


def mixing_matrix(n: int, ends: Indices, weights: Vector) -> Array:
    """The dense W, of shape (n, n)."""
    W = np.zeros((n, n))
    W[ends[:, 0], ends[:, 1]] = W[ends[:, 1], ends[:, 0]] = weights
    np.fill_diagonal(W, np.maximum(1.0 - W.sum(axis=1), 0.0))
    return W


def spectrum(W: Array) -> Spectrum:
    """Rounded, since default steps derive from it and the last bits depend on the BLAS."""
    if len(W) == 1:
        return Spectrum(0.0, 0.0)
    with _one_thread(len(W)):
        values = np.linalg.eigvalsh(W)
    return Spectrum(_rounded(values[-2]), _rounded(values[0]))


def directed_spectrum(R: Array) -> Spectrum:
    """Of a matrix that is not symmetric, and rounded likewise."""
    if len(R) == 1:
        return Spectrum(0.0, 0.0)
    with _one_thread(len(R)):
        values = np.linalg.eigvals(R)
    return Spectrum(_rounded(np.sort(np.abs(values))[-2]), _rounded(values.real.min()))


def _rounded(value: float) -> float:
    return round(float(value), 10) + 0.0  # adding zero turns -0.0 into 0.0


def _one_thread(order: int) -> AbstractContextManager[object]:
    """The order of a threaded sum, and so its bits, would depend on the number of cores."""
    if order <= _SMALL:
        return nullcontext()
    from threadpoolctl import threadpool_limits

    limit: AbstractContextManager[object] = threadpool_limits(1)
    return limit
