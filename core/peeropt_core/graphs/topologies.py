"""The graphs that a job can ask for by name. Each takes any number of agents."""

import math
from collections.abc import Callable, Iterable
from itertools import combinations, pairwise

import numpy as np

from peeropt_core.arrays import Array
from peeropt_core.errors import InputError, unknown
from peeropt_core.graphs.directions import distinct, pair_without_path
from peeropt_core.graphs.graph import Edge, Edges, Graph, simple
from peeropt_core.graphs.spec import NetworkSpec, check_size

Topology = Callable[[int, NetworkSpec, np.random.Generator], Iterable[Edge]]

# A random graph is drawn again until it is connected, but for no more than a second or two.
_MOST_DRAWS = 200
_MOST_PAIRS = 40_000_000


def line(n: int, *_: object) -> Iterable[Edge]:
    return pairwise(range(n))


def ring(n: int, *_: object) -> Iterable[Edge]:
    return _cycle(range(n))


def star(n: int, *_: object) -> Iterable[Edge]:
    return ((0, i) for i in range(1, n))


def complete(n: int, *_: object) -> Iterable[Edge]:
    check_size(n, math.comb(n, 2))
    return combinations(range(n), 2)


def grid(n: int, *_: object) -> Iterable[Edge]:
    return (edge for nodes in _rows_and_columns(n) for edge in pairwise(nodes))


def torus(n: int, *_: object) -> Iterable[Edge]:
    return (edge for nodes in _rows_and_columns(n) for edge in _cycle(nodes))


def exponential(n: int, *_: object) -> Iterable[Edge]:
    """Each agent is linked to those 1, 2, 4, … places away on a ring."""
    return ((i, (i + 2**k) % n) for i in range(n) for k in range((n - 1).bit_length()))


def erdos_renyi(n: int, spec: NetworkSpec, rng: np.random.Generator) -> Iterable[Edge]:
    """Each pair is linked with one probability: by default twice the threshold of connectivity."""
    probability = spec.probability or 2 * math.log(n) / n
    return _pairs(rng.random((n, n)) < probability)


def geometric(n: int, spec: NetworkSpec, rng: np.random.Generator) -> Iterable[Edge]:
    """Points in the unit square are linked within `reach`: by default 1.8 times the threshold."""
    reach = spec.reach or math.sqrt(math.log(n) / n)
    x, y = rng.random((2, n, 1))
    return _pairs(np.sqrt((x - x.T) ** 2 + (y - y.T) ** 2) <= reach)


def regular(n: int, spec: NetworkSpec, rng: np.random.Generator) -> Iterable[Edge]:
    """A random graph in which every agent has `degree` neighbours."""
    import networkx as nx

    degree = spec.degree or min(4, n - 1)
    if degree >= n or n * degree % 2 or (degree == 1 and n > 2):
        raise InputError(
            f"No connected graph gives each of {n} agents {degree} neighbours. Choose a "
            "network.degree from 2 to one less than the agents, and even if they are odd in number."
        )
    check_size(n, n * degree // 2)
    if degree == 2:  # the only connected one is a ring, and few draws would find it
        return _cycle(rng.permutation(n).tolist())
    # The pairing method stalls on a dense graph, so draw the links that it lacks.
    sparse = min(degree, n - 1 - degree)
    graph = nx.random_regular_graph(sparse, n, seed=int(rng.integers(1 << 32)))
    return list(graph.edges if sparse == degree else nx.non_edges(graph))


TOPOLOGIES: dict[str, Topology] = {
    "ring": ring,
    "line": line,
    "star": star,
    "grid": grid,
    "torus": torus,
    "complete": complete,
    "erdos-renyi": erdos_renyi,
    "geometric": geometric,
    "regular": regular,
    "exponential": exponential,
}
# These are made of cycles, along which their links point in a directed graph.
_CYCLIC = ("ring", "torus", "exponential")


def generate(name: str, n: int, spec: NetworkSpec, seed: int) -> Edges:
    """The links of a connected graph on agents 0 to n - 1, or its arcs if it is directed.

    Where no draw of the arcs is strongly connected, the last one is left for the caller to refuse.
    """
    if name not in TOPOLOGIES:
        if set(name) & set("./\\"):
            raise InputError(
                f"{name!r} is neither a topology nor a file here. In a job file, a graph's file "
                "goes in network.graph."
            )
        raise unknown("topology", name, TOPOLOGIES)
    # A stream of its own, so that the graph is independent of what else the seed decides.
    rng = np.random.default_rng([seed, *b"topology"])
    draws = min(_MOST_DRAWS, _MOST_PAIRS // n**2)
    arcs: Edges = ()
    for _ in range(draws):
        pairs = list(TOPOLOGIES[name](n, spec, rng))
        edges = simple(pairs)
        if len(Graph(range(n), edges).parts()) > 1:
            continue
        if not spec.directed:
            return edges
        arcs = distinct(pairs if name in _CYCLIC else _pointed_at_random(edges, rng))
        if pair_without_path(range(n), arcs) is None:
            return arcs
    if arcs:
        return arcs
    key = "reach" if name == "geometric" else "probability"
    raise InputError(
        f"None of {draws} {name} graphs on {n} agents was connected. Raise network.{key}."
    )


def _pointed_at_random(edges: Edges, rng: np.random.Generator) -> Iterable[Edge]:
    turned = rng.random(len(edges)) < 0.5
    return ((b, a) if turn else (a, b) for (a, b), turn in zip(edges, turned, strict=True))


def _cycle(nodes: Iterable[int]) -> Iterable[Edge]:
    order = list(nodes)
    return pairwise([*order, order[0]])


def _rows_and_columns(n: int) -> list[range]:
    """A full rectangle if one is at most three times as wide as high, else a short last row."""
    heights = range(math.isqrt(n), 1, -1)
    full = (n // height for height in heights if n % height == 0 and n <= 3 * height**2)
    width = next(full, math.isqrt(n - 1) + 1)
    rows = [range(first, min(first + width, n)) for first in range(0, n, width)]
    return rows + [range(first, n, width) for first in range(width)]


def _pairs(linked: Array) -> Iterable[Edge]:
    low, high = np.nonzero(np.triu(linked, 1))
    check_size(len(linked), len(low))
    return zip(low.tolist(), high.tolist(), strict=True)
