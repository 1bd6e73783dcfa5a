"""Where to draw each agent. The same graph always gives the same picture.

networkx's layouts do less well here. Its spring layout folds rings and grids over. Kamada–Kawai
lets agents with the same neighbours cover each other, and takes several times as long.
"""

from functools import lru_cache
from itertools import pairwise

import numpy as np

from peeropt_core.arrays import Array, Vector
from peeropt_core.graphs.graph import Edges, Graph

_DENSE = 0.4  # of all pairs; beyond it hops say nothing about who is near whom
_PIVOTS = 24
_MAX_RELAXED = 150  # relaxing costs agents² a sweep
_SWEEPS = 60


@lru_cache(maxsize=2)
def layout(ranks: tuple[int, ...], edges: Edges) -> Array:
    """A point of [−1, 1]² for each of the ascending `ranks`."""
    if 2 * len(edges) >= _DENSE * len(ranks) * (len(ranks) - 1):
        return _circle(len(ranks))
    linked = sorted({rank for edge in edges for rank in edge})
    if set(pairwise(linked)) <= set(edges):  # a ring, a line or the like, with or without gaps
        return _circle(len(ranks))
    graph = Graph(linked, edges)
    if len(graph.parts()) > 1:
        return _circle(len(ranks))
    spread = _fitted(_radial(graph) if len(edges) < len(linked) else _by_hops(graph))
    if len(linked) == len(ranks):
        return spread
    points, alone = np.empty((len(ranks), 2)), ~np.isin(ranks, linked)
    points[~alone] = 0.86 * spread - (0, 0.14)
    points[alone, 0], points[alone, 1] = np.linspace(-1, 1, alone.sum() + 2)[1:-1], 1
    return points


def _circle(count: int) -> Array:
    return _polar(np.full(count, float(count > 1)), np.arange(count) / max(1, count))


def _polar(radii: Vector, turns: Vector) -> Array:
    """Clockwise from the top, on a screen whose y grows downwards."""
    return np.column_stack([radii * np.sin(2 * np.pi * turns), -radii * np.cos(2 * np.pi * turns)])


def _fitted(points: Array) -> Array:
    centred = points - (points.min(axis=0) + points.max(axis=0)) / 2
    reach = np.abs(centred).max(axis=0)
    return np.asarray(centred / np.maximum(reach, reach.max() / 1.5))  # stretch, but not far


def _hops(graph: Graph, source: int) -> Vector:
    hops = {source: 0}
    for node, parent in graph.tree(source).items():  # parents come before their children
        hops[node] = hops[parent] + 1
    return np.array([hops[node] for node in graph.neighbours], dtype=float)


def _radial(tree: Graph) -> Array:
    """A circle for each depth, and for each subtree a sector in proportion to its leaves."""
    nodes = list(tree.neighbours)
    one_end = _hops(tree, nodes[_hops(tree, nodes[0]).argmax()])
    other_end = _hops(tree, nodes[one_end.argmax()])
    root = nodes[np.maximum(one_end, other_end).argmin()]
    parents, leaves = tree.tree(root), dict.fromkeys(nodes, 0)
    for node in reversed(parents):
        leaves[node] = leaves[node] or 1
        leaves[parents[node]] += leaves[node]
    start, free = {root: 0}, {root: 0}
    for node, parent in parents.items():
        start[node] = free[node] = free[parent]
        free[parent] += leaves[node]
    turns = np.array([start[node] + leaves[node] / 2 for node in nodes]) / leaves[root]
    return _polar(_hops(tree, root), turns)


def _by_hops(graph: Graph) -> Array:
    """Distances on the page follow hops: classical scaling from a few pivots, then relaxed."""
    nodes = list(graph.neighbours)
    small = len(nodes) <= _MAX_RELAXED
    pivots = nodes if small else np.random.default_rng(0).choice(nodes, _PIVOTS, False).tolist()
    hops = np.column_stack([_hops(graph, pivot) for pivot in pivots])
    centred = hops**2 - np.mean(hops**2, axis=0)
    centred -= centred.mean(axis=1, keepdims=True)
    left, sigma, _ = np.linalg.svd(centred, full_matrices=False)
    points = left[:, :2] * np.sqrt(sigma[:2] / 2)
    # Agents with the same neighbours start on the same spot, and nothing else would part them.
    points += 0.05 * np.random.default_rng(0).standard_normal(points.shape)
    return _upright(_relaxed(points, hops) if small else points)


def _relaxed(points: Array, hops: Array) -> Array:
    """Lower Σ (distance/hops − 1)² by majorization, then push apart agents that overlap."""
    z, others = points[:, 0] + 1j * points[:, 1], 1 - np.eye(len(points))
    weights = others / np.maximum(hops, 1) ** 2
    inverse = np.linalg.inv(np.diag(weights.sum(axis=1)) - weights + 1 / len(z))
    for _ in range(_SWEEPS):
        apart = z[:, None] - z
        z = inverse @ (weights * hops / (np.abs(apart) + 1e-9) * apart).sum(axis=1)
    room = 0.7 * max(np.ptp(z.real), np.ptp(z.imag)) / np.sqrt(len(z))
    for _ in range(_SWEEPS // 3):
        apart = z[:, None] - z
        z = z + 0.4 * (np.maximum(room / (np.abs(apart) + 1e-9) - 1, 0) * apart).sum(axis=1)
    return np.column_stack([z.real, z.imag])


def _upright(points: Array) -> Array:
    """Turned to fit the smallest square, which sets a grid straight."""
    turned = (points[:, 0] + 1j * points[:, 1]) * np.exp(1j * np.radians(np.arange(90)))[:, None]
    best = turned[np.maximum(np.ptp(turned.real, axis=1), np.ptp(turned.imag, axis=1)).argmin()]
    return np.column_stack([best.real, best.imag])
