"""The papers' synthetic data, drawn from a seed. Sizes default to the paper's."""

from dataclasses import dataclass

import numpy as np

from peeropt_core.arrays import Array, Vector

Rows = tuple[Array, Vector]  # X and y


@dataclass(frozen=True, eq=False)
class Synthetic:
    shards: list[Rows]  # one for each agent
    truth: Array  # what generated the targets; with noise it is not the minimiser
    test: Rows | None = None
    radius: float | None = None  # of the paper's constraint


def lasso(
    agents: int = 50,
    rows: int = 20,
    features: int = 10_000,
    nonzeros: int = 50,
    noise: float = 0.1,
    seed: int = 0,
) -> Synthetic:
    """Wai et al., section V-B. For sparco7's shape: rows=12, features=2560, nonzeros=20.

    `rows` is per agent, and `noise` is a standard deviation.
    """
    rng = np.random.default_rng(seed)
    truth = _sparse(rng, features, nonzeros)
    shards = _measurements(rng, truth, agents, rows, noise)
    return Synthetic(shards, truth, radius=1.1 * float(np.abs(truth).sum()))


def low_rank(
    agents: int = 50,
    shape: tuple[int, int] = (100, 250),
    rank: int = 5,
    seen: float = 0.2,
    outliers: float = 0.0,
    seed: int = 0,
) -> Synthetic:
    """Wai et al., section V-A. X holds an entry's row and column; the unseen ones are the test.

    `outliers` is the share of seen entries that carry noise (the paper's is 0.2).
    """
    rng = np.random.default_rng(seed)
    truth = rng.standard_normal((shape[0], rank)) @ rng.standard_normal((rank, shape[1])) / rank
    order = rng.permutation(truth.size)
    ids, values = np.column_stack(np.unravel_index(order, truth.shape)), truth.ravel()[order]
    count = round(seen * truth.size)
    observed = contaminated(values[:count], outliers, rng)
    shards = zip(np.array_split(ids[:count], agents), np.array_split(observed, agents), strict=True)
    radius = 1.2 * float(np.linalg.norm(truth, "nuc"))
    return Synthetic(list(shards), truth, (ids[count:], values[count:]), radius)


def contaminated(values: Vector, share: float, rng: np.random.Generator) -> Vector:
    """Wai et al.'s sparse noise: N(0, 5) is added to this share of the values."""
    hit = rng.random(len(values)) < share
    return np.where(hit, values + rng.normal(0, np.sqrt(5), len(values)), values)


def dgd_least_squares(
    agents: int = 100, rows: int = 3, features: int = 3, noise: float = 0.1, seed: int = 0
) -> Synthetic:
    """Yuan, Ling and Yin, section 4.1. Printed without noise, where no floor can show."""
    rng = np.random.default_rng(seed)
    truth = rng.standard_normal(features)
    return Synthetic(_measurements(rng, truth, agents, rows, noise), truth)


def basis_pursuit(
    agents: int = 100, rows: int = 50, features: int = 100, nonzeros: int = 5, seed: int = 0
) -> Synthetic:
    """Yuan, Ling and Yin, section 4.2, with the sparse signal that recovery needs.

    Each agent holds a block of A's columns, in order, and all of y.
    """
    rng = np.random.default_rng(seed)
    truth = _sparse(rng, features, nonzeros)
    A = rng.standard_normal((rows, features))
    return Synthetic([(block, A @ truth) for block in np.array_split(A, agents, axis=1)], truth)


def walkman_least_squares(
    agents: int = 50, rows: int = 5, features: int = 10, seed: int = 0
) -> Synthetic:
    """Mao et al., section VI-A: the noise has variance 0.1."""
    return dgd_least_squares(agents, rows, features, float(np.sqrt(0.1)), seed)


def walkman_logistic(
    agents: int = 50, rows: int = 10, features: int = 5, seed: int = 0
) -> Synthetic:
    """Mao et al., section VI-B: labels ±1, drawn from the logistic model."""
    rng = np.random.default_rng(seed)
    truth = rng.standard_normal(features)
    return Synthetic(
        [
            (X, np.where(rng.random(rows) <= 1 / (1 + np.exp(-margins)), 1.0, -1.0))
            for X, margins in _measurements(rng, truth, agents, rows, noise=0.0)
        ],
        truth,
    )


def _sparse(rng: np.random.Generator, features: int, nonzeros: int) -> Vector:
    signal = np.zeros(features)
    signal[rng.choice(features, nonzeros, replace=False)] = rng.standard_normal(nonzeros)
    return signal


def _measurements(
    rng: np.random.Generator, truth: Vector, agents: int, rows: int, noise: float
) -> list[Rows]:
    blocks = rng.standard_normal((agents, rows, len(truth)))
    return [(X, X @ truth + noise * rng.standard_normal(rows)) for X in blocks]
