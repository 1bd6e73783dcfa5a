"""The network as the job describes it, checked and with every file read."""

from pathlib import Path

import msgspec

from peeropt_core.errors import InputError, unknown
from peeropt_core.formatting import name_some
from peeropt_core.graphs.directions import distinct, pair_without_path
from peeropt_core.graphs.graph import Edges, Graph, simple
from peeropt_core.graphs.graph_files import UserGraph, read_graph
from peeropt_core.graphs.spec import (
    MAX_PATTERNED_AGENTS,
    Graphs,
    LinkSchedule,
    NetworkSpec,
    check_names,
    check_size,
)
from peeropt_core.graphs.topologies import generate
from peeropt_core.graphs.weights import RULES
from peeropt_core.graphs.weights_file import link_weights, read_matrix, support

DEFAULT_AGENTS = 4


class LinkChanges(msgspec.Struct, frozen=True):
    """How the links that are present differ from one iteration to the next."""

    failure: float = 0.0
    schedule: LinkSchedule | None = None
    seed: int = 0


class Blueprint(msgspec.Struct, frozen=True, omit_defaults=True):
    """The agents and links that a run starts with. `arrange` makes each epoch's graph of it."""

    names: tuple[str, ...]  # by rank
    named: bool  # whether the user gave them
    topology: str | None  # None for a graph of the user's own
    edges: Edges
    rule: str  # weighs the links, unless there is a `matrix` and the graph is unchanged
    matrix: tuple[float, ...] | None  # the user's weight on each edge
    open: bool  # whether links may be added, for a repair or a newcomer
    arcs: Edges | None = None  # the ways that the links point, if the graph is directed
    changes: LinkChanges | None = None

    @property
    def agents(self) -> int:
        return len(self.names)

    def name(self, rank: int) -> str:
        return self.names[rank] if rank < self.agents else _numbered(rank)


def blueprint(spec: NetworkSpec, agents: int | None, seed: int) -> Blueprint:
    """`agents` is the number that the rest of the job implies, if it does."""
    file = _matrix_file(spec.weights)
    W = read_matrix(file) if file else None
    counts = {
        "the job": spec.agents if agents is None else agents,
        "network.names": len(spec.names) if spec.names else None,
        str(file): None if W is None else len(W),
    }
    graph, source = None, "network.edges"
    if spec.graph is not None:
        graph, source = read_graph(Path(spec.graph)), spec.graph
    elif spec.edges is not None:
        graph = _listed(spec, _agree(counts) or 1)
    elif W is not None and spec.topology is None:
        graph, source = UserGraph(len(W), support(W)), str(file)
    if graph and spec.names:
        graph = _in_order(graph, spec.names)
    n = _agree({**counts, source: graph.nodes} if graph else counts) or DEFAULT_AGENTS
    given = spec.names or (graph.labels if graph else None)
    names = given or tuple(map(_numbered, range(n)))

    if spec.kind is not Graphs.FIXED and n > MAX_PATTERNED_AGENTS:
        raise InputError(
            f"A directed or changing network may have {MAX_PATTERNED_AGENTS} agents, not {n:,}."
        )
    if graph:
        topology, arcs, edges = None, graph.arcs, graph.edges
        check_size(n, len(edges))
        _check_connected(edges, names, source)
    else:
        default = "exponential" if spec.schedule == "exponential" else "ring"
        topology = default if spec.topology is None else spec.topology
        arcs, source = generate(topology, n, spec, seed), f"the {topology} topology"
        edges = simple(arcs)
    if spec.directed:
        _check_strongly_connected(arcs, names, source)
    if spec.weights == "fastest":
        _check_tractable(n, len(edges))
    matrix = None
    if file and W is not None:
        matrix = tuple(link_weights(W, edges, names, file).tolist())
    changing = spec.link_failure or spec.schedule
    return Blueprint(
        names=names,
        named=bool(given),
        topology=topology,
        edges=edges,
        rule="metropolis" if file else spec.weights,
        matrix=matrix,
        open=topology is not None if spec.repair is None else spec.repair,
        arcs=arcs if spec.directed else None,
        changes=LinkChanges(spec.link_failure, spec.schedule, seed) if changing else None,
    )


def _numbered(rank: int) -> str:
    return f"agent-{rank}"


def _matrix_file(weights: str) -> Path | None:
    if weights in RULES:
        return None
    path = Path(weights)
    if not path.suffix and not path.is_file():
        raise unknown("weight rule or matrix file", weights, RULES)
    return path


def _agree(counts: dict[str, int | None]) -> int | None:
    """The number of agents, on which all that give one must agree."""
    known = [(source, count) for source, count in counts.items() if count is not None]
    for source, count in known:
        check_size(count)
        if count != known[0][1]:
            raise InputError(
                f"The number of agents is {count} in {source}, but {known[0][1]} in "
                f"{known[0][0]}. Make them agree."
            )
    return known[0][1] if known else None


def _listed(spec: NetworkSpec, least: int) -> UserGraph:
    """The job's own edges, in which a number is a rank and a word is a name."""
    pairs = spec.edges or ()
    ends = list(dict.fromkeys(end for pair in pairs for end in pair))
    words = tuple(end for end in ends if isinstance(end, str))
    ranks = [end for end in ends if isinstance(end, int)]
    if words and ranks and not spec.names:
        raise InputError("network.edges mixes names and numbers. Use one kind, or network.names.")
    if words:
        check_names(words, "network.edges")
    rank: dict[int | str, int] = {name: at for at, name in enumerate(spec.names or words)}
    for word in words:
        if word not in rank:
            raise unknown("agent in network.edges", word, spec.names or ())
    if ranks and (min(ranks) < 0 or (min(ranks) == 1 and not words)):
        raise InputError(
            f"The lowest agent in network.edges is {min(ranks)}, but agents are numbered from 0. "
            "Renumber them, or link agent 0, without which the graph is disconnected."
        )
    rank.update((end, end) for end in ranks)
    arcs = distinct((rank[a], rank[b]) for a, b in pairs)
    if words and not spec.names:
        return UserGraph(len(words), arcs, words)
    return UserGraph(max(least, max(ranks, default=0) + 1), arcs)


def _in_order(graph: UserGraph, names: tuple[str, ...]) -> UserGraph:
    """Names that the graph knows put its nodes in their order. Others rename them in turn."""
    labels = graph.labels or ()
    if len(labels) != len(names) or set(labels).isdisjoint(names):
        return graph
    rank = {name: at for at, name in enumerate(names)}
    if strangers := [name for name in names if name not in labels]:
        spare = [label for label in labels if label not in rank]
        raise unknown("node of the graph in network.names", strangers[0], spare)
    arcs = distinct((rank[labels[a]], rank[labels[b]]) for a, b in graph.arcs)
    return UserGraph(graph.nodes, arcs, names)


def _check_connected(edges: Edges, names: tuple[str, ...], source: str) -> None:
    parts = Graph(range(len(names)), edges).parts()
    if len(parts) > 1:
        listed = name_some(f"[{name_some(names[rank] for rank in part)}]" for part in parts)
        raise InputError(
            f"The graph in {source} is disconnected: its {len(parts)} parts are {listed}. "
            "Add links that join them."
        )


def _check_strongly_connected(arcs: Edges, names: tuple[str, ...], source: str) -> None:
    if pair := pair_without_path(range(len(names)), arcs):
        raise InputError(
            f"The directed graph in {source} is not strongly connected: no path leads from "
            f"{names[pair[0]]} to {names[pair[1]]}. Add links, or use a ring or a torus."
        )


def _check_tractable(n: int, links: int) -> None:
    from peeropt_core.graphs.fastest_mixing import MAX_AGENTS, MAX_LINKS

    if (n > MAX_AGENTS or links > MAX_LINKS) and links < n * (n - 1) // 2:
        raise InputError(
            f"The fastest weights are found for up to {MAX_AGENTS} agents and {MAX_LINKS:,} links, "
            f'and this graph has {n:,} and {links:,}. Use weights = "metropolis".'
        )
