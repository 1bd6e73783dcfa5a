"""How long the step of gradient tracking may be, where it adapts before it combines.

On a one-way ring the longest stable step falls as N⁻³, and no formula in the spectrum covers every
directed or changing graph. So the method is tried on the network's own matrices, with functions
h·x²/2 of one variable, for all candidate steps at once. It sends nothing and reads no data.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from peeropt_core.algorithms.base import Algorithm
from peeropt_core.graphs.active_links import ActiveLinks
from peeropt_core.graphs.place import LinkPattern, Place

_CANDIDATES = 2.0 ** (0.5 - np.arange(48) / 2)  # of step·L, descending
_MOST_ITERATIONS = 4096
_SETTLED = 1e-6  # once the quickest trial has shrunk this far, the others have shown their trend


async def tracking_step(algorithm: Algorithm[Any]) -> float:
    """A default step, some way below the limit. The root alone runs the trials."""
    net = algorithm.net
    limit = await net.maximum(tracking_limit(net.place) if net.place.parent is None else 0.0)
    return 0.7 * limit / await algorithm.lipschitz()


def tracking_limit(place: Place) -> float:
    """The largest step·L at which the method is stable on convex quadratics."""
    if place.pattern is not None:
        return _by_trial(place.pattern)
    smallest = place.spectrum.smallest
    return 2.0 if smallest >= -1 / 3 else (1.0 + smallest) ** 2 / (2.0 * smallest**2)


@lru_cache(maxsize=4)
def _by_trial(pattern: LinkPattern) -> float:
    links, agents = ActiveLinks(pattern), len(pattern.members)
    # In one trial all agents have the curvature L. In the other, half of them have none.
    curvatures = np.column_stack([np.ones(agents), np.arange(agents) <= (agents - 1) / 2])
    h, steps = np.tile(curvatures, len(_CANDIDATES)), _CANDIDATES.repeat(2)
    x, apart = np.random.default_rng(0).standard_normal((2, agents, 1)) * np.ones_like(h)
    y = h * x + apart - apart.mean(axis=0)  # as if each agent's own minimum lay elsewhere
    sizes = [np.linalg.norm([x, y], axis=(0, 1))]
    R, C = links.matrices(1)
    with np.errstate(all="ignore"):  # the long steps overflow
        for t in range(1, _MOST_ITERATIONS + 1):
            if pattern.failure or pattern.schedule:
                R, C = links.matrices(t)
            x, before = R @ (x - steps * y), x
            y = C @ (y + h * (x - before))
            if t >= 32 and t.bit_count() == 1:
                sizes.append(np.linalg.norm([x, y], axis=(0, 1)))
                if np.nanmin(sizes[-1] / sizes[0]) < _SETTLED:
                    break
        shrinking = sizes[-1] < np.maximum(np.minimum(sizes[-2], sizes[0]), _SETTLED * sizes[0])
    stable = _CANDIDATES[shrinking.reshape(-1, 2).all(axis=1)]
    return float(stable[0] if stable.size else _CANDIDATES[-1])
