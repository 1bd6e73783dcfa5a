"""A user's gradient, held against central differences of their value."""

import numpy as np

from peeropt_core.arrays import Vector
from peeropt_core.problems.objective.local_sum import LocalSum

# Up to this many parameters each is checked alone, and can be named. Beyond, a few mixtures are.
_ONE_BY_ONE, _MIXTURES = 20, 3
# Shares of a parameter's size. One of them suits the function's bend and its rounding, even in
# single precision, and none makes a wrong gradient look right.
_STEPS = (1e-5, 1e-7, 1e-3, 1e-9, 1e-4, 1e-2)
_AGREEMENT = 1e-3


def check_gradient(f: LocalSum, start: Vector, sizes: Vector) -> None:
    """Refuse a wrong gradient. `sizes` has a typical size for each parameter."""
    rng = np.random.default_rng(0)
    # Zeros in the start would hide wrong terms, and may sit on a kink. Upward is most often legal.
    x = start + sizes * rng.uniform(0.01, 0.05, start.size)
    if (found := f.probe(x)) is None:
        x, found = start, f(start)
    value, slopes = found[0], found[1] * sizes
    one_by_one = x.size <= _ONE_BY_ONE
    for k, way in enumerate(np.eye(x.size) if one_by_one else rng.normal(size=(_MIXTURES, x.size))):
        claimed, usual = float(slopes @ way), float(np.linalg.norm(slopes * way))
        measured = _disagreeing_slope(f, x, sizes * way, value, claimed, usual)
        if measured is not None:
            where = f"in entry {k} of x" if one_by_one else "along a random direction"
            unit = sizes[k] if one_by_one else 1.0
            raise f.objective.error(
                "has a wrong gradient",
                f"near the start, its slope {where} is {claimed / unit:.6g}, but finite "
                f"differences of its value give {measured / unit:.6g}.",
            )


def _disagreeing_slope(
    f: LocalSum, x: Vector, way: Vector, value: float, claimed: float, usual: float
) -> float | None:
    """The slope along `way`, unless some step confirms the claimed one or none can be taken."""
    measured = []
    for step in _STEPS:
        ahead, behind = f.probe(x + step * way), f.probe(x - step * way)
        if ahead and behind:
            measured.append((ahead[0] - behind[0]) / (2.0 * step))
            if abs(measured[-1] - claimed) <= _AGREEMENT * usual + 1e-9 * abs(value):
                return None
    return measured[0] if measured else None
