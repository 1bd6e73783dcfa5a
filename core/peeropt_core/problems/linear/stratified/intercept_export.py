"""The sites' intercepts in the saved model. Under masks only their mean leaves the sites."""

import numpy as np

from peeropt_core.models.inference import SiteIntercept
from peeropt_core.network import CONCATENATION, Network

_END_OF_NAME = 256  # no byte has this value


async def pool_intercepts(
    net: Network, name: str, intercept: float, weight: float
) -> tuple[float, tuple[SiteIntercept, ...]]:
    """The weighted mean, and unless the sums are masked, each site's own in the order of ranks."""
    ((weighted, total),) = await net.total(np.array([weight * intercept, weight]))
    mean = float(weighted / total) if total else 0.0
    if net.masked:
        return mean, ()
    spelling = np.array([*name.encode(errors="replace"), _END_OF_NAME], dtype=np.int64)
    rows, letters = await net.total(
        np.array([[net.rank, intercept]]), spelling, combine=CONCATENATION
    )
    words = np.split(letters, np.flatnonzero(letters == _END_OF_NAME)[:-1] + 1)
    names = [bytes(word[:-1].tolist()).decode() for word in words]
    return mean, tuple(SiteIntercept(names[at], float(rows[at, 1])) for at in rows[:, 0].argsort())
