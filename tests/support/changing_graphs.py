"""Each iteration's mixing matrices in plain NumPy, sharing no code with the package."""

import numpy as np

RING_WITH_CHORDS = [[0, 1], [1, 2], [2, 3], [3, 4], [4, 0], [0, 2], [3, 1], [2, 1]]


def _draw(links, failure, t):
    rng = np.random.default_rng([0, t, *b"links"])
    links = sorted(map(tuple, links))
    return [
        link for link, u in zip(links, rng.random(len(links)), strict=True) if u >= failure
    ], rng


def directed(arcs, agents, failure, t):
    """R and C."""
    A = np.eye(agents)
    for a, b in _draw(arcs, failure, t)[0]:
        A[b, a] = 1
    return A / A.sum(axis=1, keepdims=True), A / A.sum(axis=0)


def failing(W, failure, t):
    """An absent link's weight stays with its ends."""
    present = np.zeros_like(W)
    for a, b in _draw(np.argwhere(np.triu(W, 1)), failure, t)[0]:
        present[a, b] = present[b, a] = W[a, b]
    return present + np.diag(1 - present.sum(axis=1))


def matching(W, failure, t):
    links, rng = _draw(np.argwhere(np.triu(W, 1)), failure, t)
    partner = np.arange(len(W))
    for a, b in (links[k] for k in rng.permutation(len(links))):
        if partner[a] == a and partner[b] == b:
            partner[a], partner[b] = b, a
    return (np.eye(len(W)) + np.eye(len(W))[partner]) / 2


def one_peer(agents, t):
    hops = [2**k for k in range(agents) if 2**k < agents]
    return (np.eye(agents) + np.roll(np.eye(agents), hops[(t - 1) % len(hops)], axis=0)) / 2
