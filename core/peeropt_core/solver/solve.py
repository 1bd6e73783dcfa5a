"""One agent's whole run, from its shard to the model. Both drivers run this coroutine."""

from collections.abc import Sequence

from peeropt_core.network import Network
from peeropt_core.problems.base import Site
from peeropt_core.solver.loop import AgentOutput, Origin, fit_model


async def solve(site: Site, net: Network, origin: Origin, marks: Sequence[int] = ()) -> AgentOutput:
    """The driver is told when the iterations in `marks` are done."""
    if not site.job.problem.tuned:
        return await fit_model(site, net, origin, marks, {})
    from peeropt_core.solver.cross_validation.run import cross_validate

    return await cross_validate(site, net, origin, marks)
