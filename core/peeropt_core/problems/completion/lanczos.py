"""The top singular value of a sparse matrix G, by the Lanczos method on GᵀG."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from peeropt_core.arrays import Matrix, Vector

_MAX_PAIR_STEPS = 64
_MAX_BOUND_STEPS = 512
# The chance, over the random start, that `norm_bound` is too low.
_RISK = 1e-10
_ROUNDING = 1.0 + 1e-12


@dataclass(frozen=True)
class _Krylov:
    """After k steps: the k-th basis vector, and the recurrence's coefficients so far."""

    newest: Vector
    alphas: list[float]
    betas: list[float]

    def tridiagonal(self) -> Vector:
        """Its lower half, which is all that `eigh` reads."""
        return np.diag(self.alphas) + np.diag(self.betas[:-1], -1)


def _lanczos(G: Matrix, start: Vector) -> Iterator[_Krylov]:
    transposed, v = G.T, start / np.linalg.norm(start)
    before, alphas, betas = v, list[float](), list[float]()
    while True:
        w = transposed @ (G @ v)
        if betas:
            w -= betas[-1] * before
        alphas.append(float(w @ v))
        w -= alphas[-1] * v
        betas.append(float(np.sqrt(w @ w)))
        yield _Krylov(v, alphas, betas)
        before, v = v, w / betas[-1]


def top_pair(G: Matrix, start: Vector, accuracy: float) -> tuple[Vector, Vector]:
    """Unit u and v with uᵀGv near ‖G‖: it stops once four steps gain less than that share."""
    basis, value = [], 0.0
    for k, krylov in enumerate(_lanczos(G, start), 1):
        basis.append(krylov.newest)
        last = k in (len(start), _MAX_PAIR_STEPS) or krylov.betas[-1] <= 1e-10 * krylov.alphas[0]
        if last or k % 4 == 0:
            values, vectors = np.linalg.eigh(krylov.tridiagonal())
            value, gain = values[-1], values[-1] - value
            if last or gain <= 2.0 * accuracy * value:
                break
    v = vectors[:, -1] @ np.array(basis)
    v /= np.linalg.norm(v)
    u = G @ v
    return u / (np.linalg.norm(u) or 1.0), v


def norm_bound(G: Matrix, random: np.random.Generator) -> float:
    """‖G‖ from above, where a Ritz value would approach it from below.

    The next basis vector is p(GᵀG)·start, for p(λ) = Π(λ − θ_j)/Πβ_j over the Ritz values θ. It
    has length one, so |p(‖G‖²)| ≤ 1/c, where c is the start's component along the top singular
    vector. A random start has c ≥ risk/√n but for that risk, and p rises beyond the last θ.
    """
    n = G.shape[1]
    for k, krylov in enumerate(_lanczos(G, random.standard_normal(n)), 1):
        if not krylov.betas[-1] or (k >= 16 and k.bit_count() == 1):
            ritz = np.linalg.eigvalsh(krylov.tridiagonal())
            if not krylov.betas[-1]:
                return float(np.sqrt(ritz[-1] * _ROUNDING))
            level = np.log(krylov.betas).sum() + np.log(np.sqrt(n) / _RISK)
            excess = _crossing(ritz[-1] - ritz, level)
            if excess <= 1e-7 * ritz[-1] or k == _MAX_BOUND_STEPS:
                break
    return float(np.sqrt((ritz[-1] + excess) * _ROUNDING))


def _crossing(gaps: Vector, level: float) -> float:
    """From above, the e > 0 with Σ ln(gap + e) = level. Bisects ln e."""
    high = level / len(gaps)
    low = high - 80.0
    for _ in range(20):
        middle = 0.5 * (low + high)
        if np.log(gaps + np.exp(middle)).sum() < level:
            low = middle
        else:
            high = middle
    return float(np.exp(high))
