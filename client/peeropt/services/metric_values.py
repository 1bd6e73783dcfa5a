"""The figures that the services export as metrics."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import get_args

from peeropt_agent.epoch_run import EpochRun
from peeropt_core.network import Purpose
from peeropt_core.queue_records import QueueView, SiteState
from peeropt_core.run_records import AgentState, LinkState, View, straggler_of


@dataclass(frozen=True)
class MetricValue:
    name: str  # a counter's ends in _total
    meaning: str
    values: float | Mapping[str, float]  # by the value of the label, if there is one
    label: str = ""


def of_coordinator(view: View) -> list[MetricValue]:
    agents = Counter(dict.fromkeys(get_args(AgentState), 0))
    agents.update(agent.state for agent in view.agents)
    links = Counter(dict.fromkeys(get_args(LinkState), 0))
    links.update(link.state for link in view.links)
    metrics = [
        MetricValue("run_phase", "1 for the phase that the run is in.", {view.phase: 1}, "phase"),
        MetricValue("run_agents", "Agents in each state.", agents, "state"),
        MetricValue("run_links", "Links in each state.", links, "state"),
        MetricValue("run_epoch", "Goes up with each recovery.", view.epoch),
        MetricValue("run_seconds", "Time spent solving.", view.seconds),
    ]
    straggler = straggler_of(view.agents)
    metrics += [
        MetricValue(
            "run_computing_seconds_total",
            "Each agent's time at its own work.",
            {agent.name: agent.timing.computing for agent in view.agents},
            "agent",
        ),
        MetricValue(
            "run_waiting_seconds_total",
            "Each agent's time waiting for messages.",
            {agent.name: agent.timing.waiting for agent in view.agents},
            "agent",
        ),
        MetricValue(
            "run_straggler",
            "1 for the agent that holds the others up.",
            {a.name: float(bool(straggler and straggler.name == a.name)) for a in view.agents},
            "agent",
        ),
    ]
    for now in view.history[-1:]:
        metrics += [
            MetricValue("run_iteration", "At the last sync point.", now.iteration),
            MetricValue("run_objective", "At the last sync point.", now.objective),
            MetricValue("run_residual", "The gap, or else the stationarity measure.", now.residual),
            MetricValue("run_consensus_error", "At the last sync point.", now.consensus_error),
            *_traffic("run", "between all agents", now.cost.messages, now.cost.bytes),
        ]
    return metrics


def of_queue(view: QueueView) -> list[MetricValue]:
    sites = Counter(dict.fromkeys(get_args(SiteState), 0))
    sites.update(site.state for site in view.sites)
    queued = sum(job.state == "queued" for job in view.jobs)
    return [
        MetricValue("queue_sites", "Sites in each state.", sites, "state"),
        MetricValue("queue_jobs", "Jobs that wait for their turn or for a site.", queued),
        *(of_coordinator(view.run) if view.run else ()),
    ]


def of_agent(epoch_run: EpochRun | None) -> list[MetricValue]:
    epoch = MetricValue(
        "agent_epoch", "0 while it has no work.", epoch_run.epoch if epoch_run else 0
    )
    if epoch_run is None:
        return [epoch]
    links = {str(link.neighbour): float(link.up) for link in epoch_run.links.states()}
    return [
        epoch,
        MetricValue("agent_iteration", "At its last sync point.", epoch_run.iteration),
        MetricValue(
            "agent_link_up", "1 if the link to the agent of that rank is up.", links, "rank"
        ),
        *_traffic("agent", "to its neighbours", epoch_run.net.messages, epoch_run.net.bytes),
    ]


def _traffic(
    who: str, where: str, messages: Sequence[int], size: Sequence[int]
) -> list[MetricValue]:
    return [
        MetricValue(
            f"{who}_sent_{unit}_total",
            f"{unit.title()} sent {where}.",
            {purpose.name.lower(): counts[purpose] for purpose in Purpose},
            "purpose",
        )
        for unit, counts in (("messages", messages), ("bytes", size))
    ]
