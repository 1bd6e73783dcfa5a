"""One agent's whole run for a job that fits no model, and so has no loop."""

from dataclasses import dataclass
from pkgutil import resolve_name

from peeropt_core.network import Network, Purpose
from peeropt_core.problems.base import Site
from peeropt_core.run_records import Cost, Ending
from peeropt_core.solver.loop import AgentOutput


@dataclass(frozen=True)
class ReportOutput(AgentOutput):
    report: bytes = b""  # which the root sends to the coordinator in place of a model


async def report_on(site: Site, net: Network) -> AgentOutput:
    with net.counting_as(Purpose.SETUP):
        report = await resolve_name(site.job.problem.kind.problem)(site, net)
    cost = Cost.from_flat([*net.messages, *net.bytes, 0])
    return ReportOutput(Ending("converged"), None, cost, report=report.to_bytes())
