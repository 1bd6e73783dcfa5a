"""The graph. Every state has a shape or a dash of its own as well as a colour."""

from cmath import phase, rect
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import TypeVar, get_args

import htpy as h
from markupsafe import Markup

from peeropt.web.node_positions import layout
from peeropt.web.page_data import PageData, shown
from peeropt_core.graphs.graph import Edge, Edges, simple
from peeropt_core.run_records import AgentState, AgentView, LinkState, LinkView

MAX_LINKS = 2500  # of each state; more would be a solid patch
_MAX_LAID_OUT = 50_000  # links; beyond them no layout beats a circle
_MAX_NAMED = 16
_MAX_TROUBLES = 5
_EDGE = 210  # of the drawing, with its card's padding
_LETTER = 7.2  # the mean width of one in a name
_CLEAR = 0.7  # radians between a name and a link

_DISC = "M0-10a10 10 0 1 0 .01 0z"
_SQUARE = "M-8-8h16v16h-16z"
# An outline and a sign inside it, 20 units across.
_SHAPES: dict[AgentState, tuple[str, str]] = {
    "working": (_DISC, ""),
    "finished": (_DISC, "M-4.5 0l3 3.5l6-7"),
    "loading": (_DISC, "M-4.5 0h.01M0 0h.01M4.5 0h.01"),
    "waiting": (_SQUARE, "M-2.5-3.5v7M2.5-3.5v7"),
    "missing": ("M0-12l12 21h-24z", "M0-4v5M0 5.2v.01"),
    "lost": (_DISC, "M-4-4l8 8M4-4l-8 8"),
}
# Markup escapes what it is formatted with, and is several times quicker than elements.
_AGENT = Markup('<g class="agent {}" transform="translate({} {})scale({})"><title>{}</title>{}</g>')

T = TypeVar("T")
Points = Mapping[int, tuple[float, float]]


def network(page: PageData) -> h.Element:
    agents = sorted(page.agents, key=lambda agent: agent.rank)
    ranks, named = tuple(agent.rank for agent in agents), len(agents) <= _MAX_NAMED
    count = len(page.links)
    edges = simple((link.a, link.b) for link in page.links) if count <= _MAX_LAID_OUT else ()
    positions = layout(ranks, edges) * (150 if named else 186)
    points = {rank: (x, y) for rank, (x, y) in zip(ranks, positions.round(1).tolist(), strict=True)}
    scale = min(1.35, max(0.2, 5.2 / max(1, len(agents)) ** 0.5))
    by_state = {s: [link for link in page.links if link.state == s] for s in get_args(LinkState)}
    # Those in trouble come last, so that nothing covers them.
    agents.sort(key=lambda agent: agent.state in ("missing", "lost"))
    return h.section("#network.card")[
        h.h2["Network"],
        h.svg(
            class_=[
                "graph",
                {"dense": count > 100, "packed": count > max(700, 12 * len(agents))},
            ],
            viewBox="-200 -200 400 400",
            role="img",
            aria_label=f"The graph of {len(agents)} agents and {count} links",
        )[
            (_links(state, links, points) for state, links in by_state.items() if links),
            _arrows(page.one_way_links, points, scale),
            (_agent(page, agent, points[agent.rank], scale) for agent in agents),
            named and _names(agents, points, edges),
        ],
        _legend(page, by_state),
        _troubles(page),
    ]


def _links(state: LinkState, links: Sequence[LinkView], points: Points) -> h.Element:
    lines = ("M{} {}L{} {}".format(*points[link.a], *points[link.b]) for link in _sample(links))
    return h.path(f".link.{state}", d="".join(lines))


def _arrows(arcs: Sequence[Edge], points: Points, scale: float) -> h.Node:
    """Each stands past the middle of its link, where fewer links cross."""
    heads = []
    for a, b in _sample(arcs):
        tail, head = complex(*points[a]), complex(*points[b])
        tip, back = tail + 0.62 * (head - tail), phase(tail - head)
        corners = (tip + rect(8 * scale, back - 0.5), tip, tip + rect(8 * scale, back + 0.5))
        heads.append("M" + "L".join(f"{z.real:.1f} {z.imag:.1f}" for z in corners))
    return h.path(".link.arrows", d="".join(heads)) if heads else None


def _sample(links: Sequence[T]) -> Iterator[T]:
    drawn = min(len(links), MAX_LINKS)
    return (links[index * len(links) // drawn] for index in range(drawn))


@cache
def _glyph(state: AgentState) -> Markup:
    outline, sign = _SHAPES[state]
    return Markup(h.fragment[h.path(d=outline), h.path(".sign", d=sign) if sign else None])


def _word(page: PageData, state: AgentState) -> str:
    if state == "missing" and page.phase == "joining":
        return "expected"
    return "stopped" if state == "waiting" and page.ended else state


def _agent(page: PageData, agent: AgentView, point: tuple[float, float], scale: float) -> Markup:
    if agent.state in ("missing", "lost") and page.phase != "joining":
        scale = max(scale, 0.7)
    where = f" at {shown(agent.address)}" if agent.address else ""
    title = f"{shown(agent.name)} (rank {agent.rank}){where}: {_word(page, agent.state)}"
    return _AGENT.format(agent.state, *point, f"{scale:.2f}", title, _glyph(agent.state))


def _names(agents: Sequence[AgentView], points: Points, edges: Edges) -> Iterator[h.Element]:
    """Each name goes to the side of its agent where it covers the least, by choice the outer."""
    taken = [(complex(*point), 13.0) for point in points.values()]  # centres and half widths

    def trouble(centre: complex, half: float, side: complex, ways: list[complex]) -> int:
        covered = sum(
            abs((centre - other).real) < half + wide and abs((centre - other).imag) < 16
            for other, wide in taken
        )
        crossed = any(abs(phase(way / side)) < _CLEAR for way in ways)
        return 2 * (covered + (abs(centre.real) + half > _EDGE)) + crossed

    for agent in agents:
        name, here = shown(agent.name, 13), complex(*points[agent.rank])
        half, outer = _LETTER * len(name) / 2, -1j if here.imag < -1 else 1j
        ways = [complex(*points[sum(e) - agent.rank]) - here for e in edges if agent.rank in e]
        positions = {outer: here + 25 * outer, -outer: here - 25 * outer}
        positions |= {side: here + side * (18 + half) for side in (1, -1)}
        troubles = {spot: trouble(spot, half, side, ways) for side, spot in positions.items()}
        best = min(troubles, key=troubles.__getitem__)
        taken.append((best, half))
        yield h.text(".name", x=f"{best.real:g}", y=f"{best.imag + 4.5:g}")[name]


def _legend(page: PageData, by_state: Mapping[LinkState, Sequence[LinkView]]) -> h.Element:
    counts = Counter(agent.state for agent in page.agents)
    entries = [
        h.li[
            h.svg(viewBox="-13 -13 26 26", aria_hidden="true")[h.g(f".{state}")[_glyph(state)]],
            f"{counts[state]:,} {_word(page, state)}",
        ]
        for state in _SHAPES
        if counts[state]
    ]
    for state, links in by_state.items():
        if links:
            word = "" if state == "up" and page.ended else f" {state}"
            drawn = f" ({MAX_LINKS:,} drawn)" if len(links) > MAX_LINKS else ""
            line = h.path(f".link.{state}", d="M0 8h26")
            entries.append(
                h.li[
                    h.svg(".wide", viewBox="0 0 26 16", aria_hidden="true")[line],
                    f"{len(links):,} link{'s' * (len(links) > 1)}{word}{drawn}",
                ]
            )
    if page.one_way_links:
        arrow = h.path(".link", d="M0 8h26M11 4l7 4l-7 4")
        symbol = h.svg(".wide", viewBox="0 0 26 16", aria_hidden="true")[arrow]
        entries.append(h.li[symbol, f"{len(page.one_way_links):,} one way"])
    return h.ul(".legend")[entries]


def _troubles(page: PageData) -> h.Node:
    names = {agent.rank: shown(agent.name, 60) for agent in page.agents}
    away = {a.rank: a.state for a in page.agents if a.state in ("missing", "lost")}
    # A link to an agent that is away, or is being given a new epoch, is down as a matter of course.
    working = {agent.rank for agent in page.agents if agent.state == "working"}
    broken = [
        link
        for link in page.links
        if link.state == "dead" or (link.state == "down" and {link.a, link.b} <= working)
    ]
    reasons = {agent.rank: f": {shown(agent.reason)}" for agent in page.agents if agent.reason}
    lines = [
        f"{names[rank]} is {_word(page, state)}{reasons.get(rank, '')}"
        for rank, state in away.items()
    ]
    for link in broken[:_MAX_TROUBLES]:
        why = f": {shown(link.reason)}" if link.reason else ""
        lines.append(f"{names[link.a]} – {names[link.b]} is {link.state}{why}")
    more = len(away) + len(broken) - _MAX_TROUBLES
    lines = lines[:_MAX_TROUBLES] + [f"and {more:,} more"] * (more > 0)
    return h.ul(".troubles")[(h.li(title=line)[line] for line in lines)] if lines else None
