"""One agent's whole run for a job that fits no model, and so has no loop."""

from dataclasses import dataclass
from pkgutil import resolve_name

from peeropt_core.network import Network, Purpose
from peeropt_core.problems.base import Site
from peeropt_core.run_records import Ending
from peeropt_core.solver.loop import AgentOutput, cost_of


@dataclass(frozen=True)
class ReportOutput(AgentOutput):
    report: bytes = b""  # which the root sends to the coordinator in place of a model


async def report_on(site: Site, net: Network) -> AgentOutput:
    with net.counting_as(Purpose.SETUP):
        report = await resolve_name(site.job.problem.kind.problem)(site, net)
    return ReportOutput(Ending("converged"), None, cost_of(net), report=report.to_bytes())
