"""What a page shows, whether the run is under way or over."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import get_args

from peeropt.runs.result import Result, SyncPoint, history_of
from peeropt_core.formatting import printable
from peeropt_core.run_records import (
    FINAL,
    AgentState,
    AgentView,
    Event,
    LinkState,
    LinkView,
    Status,
    View,
)
from peeropt_core.timing import Timing


@dataclass(frozen=True, kw_only=True)
class PageData:
    phase: str
    algorithm: str
    seconds: float
    bytes: int
    messages: int
    stationarity: float | None
    agents: Sequence[AgentView]
    links: Sequence[LinkView]
    history: Sequence[SyncPoint]
    events: Sequence[Event]
    message: str | None = None
    warnings: tuple[str, ...] = ()
    simulated: bool = False
    one_way_links: Sequence[tuple[int, int]] = ()

    @property
    def ended(self) -> bool:
        return self.phase in get_args(Status)


def page_of_view(view: View) -> PageData:
    history = history_of(view.history)
    cut = view.phase == "running" and any(link.state == "down" for link in view.links)
    return PageData(
        phase="waiting for links" if cut else view.phase,
        algorithm=view.algorithm,
        seconds=view.seconds,
        bytes=history[-1].bytes if history else 0,
        messages=history[-1].messages if history else 0,
        stationarity=view.history[-1].residual if history and history[-1].gap is None else None,
        agents=view.agents,
        links=view.links,
        history=history,
        events=view.events,
        one_way_links=view.one_way_links,
    )


def page_of_result(result: Result) -> PageData:
    usual: AgentState = "finished" if result.status in FINAL else "waiting"
    missing = set(result.missing_agents)
    states: dict[int, AgentState] = dict.fromkeys(result.lost_agents, "lost")
    states |= dict.fromkeys(missing, "missing")
    timing = dict(enumerate(result.timing))
    agents = [
        AgentView(rank, name, states.get(rank, usual), timing=timing.get(rank, Timing()))
        for rank, name in enumerate(result.names)
    ]
    links = [LinkView(a, b, "dead") for a, b in result.dead_links]
    relayed = set(result.relayed_links)
    for a, b in result.links:
        up: LinkState = "relayed" if (a, b) in relayed else "up"
        links.append(LinkView(a, b, "down" if a in missing or b in missing else up))
    ranks = range(len(agents))
    return PageData(
        phase=result.status,
        algorithm=result.algorithm,
        seconds=result.seconds,
        bytes=result.bytes,
        messages=result.messages,
        stationarity=result.stationarity,
        agents=agents,
        links=[link for link in links if link.a in ranks and link.b in ranks],
        history=result.history,
        events=result.events,
        message=result.message,
        warnings=result.warnings,
        simulated=result.simulated,
        one_way_links=result.one_way_links,
    )


def shown(text: str, most: int = 500) -> str:
    """Users' text, cut short, with control characters and lone surrogates spelt out."""
    return printable(text if len(text) <= most else text[: most - 1] + "…")
