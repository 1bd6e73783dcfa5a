"""A random choice for each iteration that all agents make alike, without a message."""

from functools import lru_cache

import numpy as np

# Most agents only look on in most iterations, and a new generator would be all their work.
_BATCH = 1024


def shared_choice(options: list[int], seed: int, t: int) -> int:
    """One of `options`, each as likely as any other."""
    batch, at = divmod(t, _BATCH)
    return options[int(_uniform(seed, batch)[at] * len(options))]


@lru_cache(maxsize=4)
def _uniform(seed: int, batch: int) -> list[float]:
    draws: list[float] = np.random.default_rng([seed, batch, *b"choice"]).random(_BATCH).tolist()
    return draws
