"""The run as it stands, for `peeropt status`, the live page and metrics."""

from peeropt_coordinator.conductor import Conductor
from peeropt_coordinator.run_states import RunState
from peeropt_core.graphs.repair import one_way_links
from peeropt_core.run_records import AgentState, AgentView, LinkState, LinkView, View


def view_of(conductor: Conductor) -> View:
    journal, roster = conductor.journal, conductor.roster
    ranks = sorted({*conductor.expected, *journal.agents, *roster.present})
    agents = []
    for rank in ranks:
        known = roster.present.get(rank) or journal.agents.get(rank)
        address = known.address if known else None
        doing, gone = _agent_state(conductor, rank), roster.departures.get(rank)
        reason = gone.reason if gone and doing in ("missing", "lost") else None
        spent = journal.timing_of(rank)
        agents.append(AgentView(rank, roster.name(rank), doing, address, reason, spent))
    links = [LinkView(a, b, "dead") for a, b in journal.dead_links]
    relayed = set(journal.relayed_links)
    for a, b in journal.edges:
        state: LinkState = "up" if conductor.links.is_up(a, b) else "down"
        if journal.ending and (journal.over or not {a, b} & {*journal.missing}):
            state = "down" if (a, b) in conductor.links.troubles and not journal.over else "up"
        if state == "up" and (a, b) in relayed:
            state = "relayed"
        links.append(LinkView(a, b, state, conductor.links.troubles.get((a, b))))
    steady = conductor.state in (RunState.RUNNING, RunState.STOPPING)
    phase = "joining" if not journal.epoch else "running" if steady else "recovering"
    return View(
        phase=journal.ending.status if journal.ending else phase,
        algorithm=conductor.job.algorithm.name,
        epoch=journal.epoch,
        seconds=journal.seconds if journal.ending else conductor.seconds,
        agents=agents,
        links=links,
        history=list(journal.history),
        events=list(journal.events),
        one_way_links=one_way_links(journal.blueprint, journal.edges),
    )


def _agent_state(conductor: Conductor, rank: int) -> AgentState:
    connection, journal = conductor.roster.present.get(rank), conductor.journal
    if journal.ending and rank in conductor.expected and rank not in journal.missing:
        return "finished" if journal.over else "waiting"  # though it has since been sent home
    if connection is None:
        return "missing" if rank in conductor.expected else "lost"
    if connection.summary is None:
        return "loading"
    if connection.finished:
        return "finished"
    return "working" if connection.epoch and connection.epoch == journal.epoch else "waiting"
