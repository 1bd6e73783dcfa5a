"""The links of a network that has lost agents or links, or gained newcomers.

They depend only on who is present and which links are dead, never on the order of events, so a
restarted coordinator finds the same graph.
"""

from collections.abc import Iterable, Sequence

from peeropt_core.errors import RunError
from peeropt_core.formatting import name_some
from peeropt_core.graphs.blueprint import Blueprint
from peeropt_core.graphs.directions import both_ways, distinct, pair_without_path, strong_parts
from peeropt_core.graphs.graph import Edge, Edges, Graph, simple

_NEWCOMER_LINKS = 2


def present_links(blueprint: Blueprint, members: tuple[int, ...], dead: Edges) -> Edges:
    """Links that connect `members` without any that is `dead`."""
    founders = [rank for rank in members if rank < blueprint.agents]
    newcomers = members[len(founders) :]
    if newcomers and not blueprint.open:
        raise RunError(
            f"The graph has no place for {_names(blueprint, newcomers)}. "
            "Set network.repair = true to let links be added."
        )
    present, barred = set(members), set(dead)
    intact = tuple(edge for edge in blueprint.edges if present.issuperset(edge))
    links = [edge for edge in intact if edge not in barred]
    parts = Graph(founders, tuple(links)).parts()
    if len(parts) > 1 and blueprint.open:
        links += _bridges(blueprint, parts, barred)
    degree = {rank: len(near) for rank, near in Graph(members, simple(links)).neighbours.items()}
    for newcomer in newcomers:
        hosts = [rank for rank in members if rank < newcomer and (rank, newcomer) not in barred]
        for host in sorted(hosts, key=degree.__getitem__)[:_NEWCOMER_LINKS]:
            links.append((host, newcomer))
            degree[host] += 1
            degree[newcomer] += 1
    edges = simple(links)
    parts = Graph(members, edges).parts()
    if len(parts) == 1:
        return edges

    cut_off = _names(blueprint, sorted(rank for part in parts[1:] for rank in part))
    if not blueprint.open and len(Graph(members, intact).parts()) > 1:
        lost = _names(blueprint, (rank for rank in range(blueprint.agents) if rank not in present))
        raise RunError(
            f"The loss of {lost} cuts off {cut_off} from the rest. Bring back who was lost, "
            "or set network.repair = true to let their neighbours be linked."
        )
    part_of = {rank: at for at, part in enumerate(parts) for rank in part}
    guilty = [(a, b) for a, b in dead if present >= {a, b} and part_of[a] != part_of[b]]
    listed = name_some(f"{blueprint.name(a)} – {blueprint.name(b)}" for a, b in guilty or dead)
    raise RunError(
        f"Dead links ({listed}) cut off {cut_off} from the rest. Restore one, or use a graph "
        "with more links."
    )


def present_arcs(blueprint: Blueprint, members: Sequence[int], links: Edges) -> Edges:
    """The ways that the `links` among `members` point, in a directed graph.

    The job's own links keep their direction, unless a repair must open them both ways to leave a
    path between every two agents. Added links go both ways.
    """
    present, planned = both_ways(links), set(blueprint.arcs or ())
    arcs = tuple((a, b) for a, b in present if (a, b) in planned or (b, a) not in planned)
    if blueprint.open:
        part = strong_parts(members, arcs)
        return distinct([*arcs, *((b, a) for a, b in arcs if part[a] != part[b])])
    if pair := pair_without_path(members, arcs):
        start, end = map(blueprint.name, pair)
        raise RunError(
            f"No path is left from {start} to {end}. Bring back what was lost, "
            "or set network.repair = true to let links be used both ways."
        )
    return arcs


def one_way_links(blueprint: Blueprint, links: Iterable[Edge]) -> Edges:
    """Those of an epoch's `links` that carry messages only from their first end to their second."""
    edges = simple(links)
    if blueprint.arcs is None or not edges:
        return ()
    arcs = set(present_arcs(blueprint, sorted({rank for edge in edges for rank in edge}), edges))
    return distinct((a, b) for a, b in arcs if (b, a) not in arcs)


def _bridges(blueprint: Blueprint, parts: list[list[int]], dead: set[Edge]) -> list[Edge]:
    """Join the parts by links among the neighbours of each connected group of lost agents."""
    part_of = {rank: at for at, part in enumerate(parts) for rank in part}
    before = Graph(range(blueprint.agents), blueprint.edges).neighbours
    lost = [rank for rank in before if rank not in part_of]
    among_lost = tuple((a, b) for a, b in blueprint.edges if a not in part_of and b not in part_of)
    bridges = []
    for hole in Graph(lost, among_lost).parts():
        rim = sorted({near for rank in hole for near in before[rank] if near in part_of})
        # Next neighbours first: a chain, so that no agent inherits all the links of a lost hub.
        for distance in range(1, len(rim)):
            if len({part_of[rank] for rank in rim}) == 1:
                break
            for a, b in zip(rim, rim[distance:], strict=False):
                kept, merged = part_of[a], part_of[b]
                if kept != merged and (a, b) not in dead:
                    bridges.append((a, b))
                    part_of = {r: kept if at == merged else at for r, at in part_of.items()}
    return bridges


def _names(blueprint: Blueprint, ranks: Iterable[int]) -> str:
    return name_some(map(blueprint.name, ranks))
