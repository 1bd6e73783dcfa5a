"""A run with cross-validation: the search, and then an ordinary fit at the best value.

Each value of the path counts as an iteration, and the final fit goes on counting. If the members
change, the folds do too, so the search begins again.
"""

from collections.abc import Sequence
from dataclasses import replace

import msgspec
import numpy as np

from peeropt_core.arrays import Array
from peeropt_core.models.linear_model import LinearModel
from peeropt_core.models.penalty_path import PenaltyPath
from peeropt_core.network import Network, Purpose
from peeropt_core.problems.base import Assessment, Site
from peeropt_core.run_records import Cost, Ending, Progress
from peeropt_core.solver.cross_validation.search import Search, SearchState
from peeropt_core.solver.loop import (
    AgentOutput,
    Milestone,
    Origin,
    Poll,
    Snapshot,
    Synced,
    cost_of,
    fit_model,
    state_arrays,
    state_fields,
)
from peeropt_core.solver.sync_point import Decision, SyncCheck

_CHECK_EVERY = 3  # values between sync points, each of which costs a pass


async def cross_validate(
    site: Site, net: Network, origin: Origin, marks: Sequence[int]
) -> AgentOutput:
    saved = origin.snapshot if origin.exact and origin.snapshot else Snapshot(0, {})
    if notes := saved.part("tuning"):
        path = msgspec.json.decode(notes["path"].tobytes(), type=PenaltyPath)
    else:
        with net.counting_as(Purpose.SETUP):
            run = _SearchRun(net, await Search.open(site, net), origin.iteration, marks)
            await run.begin(saved)
        if not await run.to_the_end(site.job.stop.check_every or _CHECK_EVERY):
            return AgentOutput(Ending("stopped"), None, run.cost())
        path = await run.search.result(run.state)
        origin = Origin(run.iteration, row_gradients=run.search.row_gradients)
        encoded = np.frombuffer(msgspec.json.encode(path), np.uint8)
        notes = {"path": encoded, "ended": np.array(run.iteration)}

    job = site.job.with_value(path.key, path.best)
    limit = int(notes["ended"]) + (job.stop.max_iterations or 0)
    job = msgspec.structs.replace(job, stop=msgspec.structs.replace(job.stop, max_iterations=limit))
    also_saved = {f"tuning.{name}": array for name, array in notes.items()}
    output = await fit_model(replace(site, job=job), net, origin, marks, also_saved)
    warnings = (*output.ending.warnings, *path.warnings())
    model = replace(output.model, path=path) if isinstance(output.model, LinearModel) else None
    return AgentOutput(
        msgspec.structs.replace(output.ending, warnings=warnings), model, output.cost
    )


class _SearchRun:
    """The search between sync points. It is their rule too: it goes on unless asked to stop."""

    state: SearchState

    def __init__(self, net: Network, search: Search, iteration: int, marks: Sequence[int]) -> None:
        self._net, self.search, self.iteration, self._marks = net, search, iteration, marks

    async def begin(self, saved: Snapshot) -> None:
        if arrays := saved.part("search"):
            self.state = SearchState(**state_fields(arrays))
            self.search.row_gradients = saved.restore_cost(self._net)
        else:
            self.state = await self.search.start()

    async def to_the_end(self, every: int) -> bool:
        """False if it was stopped before."""
        while True:
            if self.iteration in self._marks:
                await Milestone(self.iteration)
            await self.search.step(self.state)
            self.iteration += 1
            if self.state.done == len(self.state.values):
                return True
            if self.state.done % every == 0 and await self._sync() is Decision.STOPPED:
                return False

    def cost(self) -> Cost:
        return cost_of(self._net, self.search.row_gradients)

    def record(self, iteration: int, found: Assessment, spread: float, cost: Cost) -> Progress:
        last = self.search.progress or Progress(0, 0.0, 0.0, "stationarity", 1.0, 0.0, cost)
        return msgspec.structs.replace(last, iteration=iteration, cost=cost)

    def decide(self, now: Progress, found: Assessment, length: float, stop: bool) -> Decision:
        return Decision.STOPPED if stop else Decision.GO_ON

    async def _sync(self) -> Decision:
        check = SyncCheck(self._net, self, self.iteration, await Poll(self.iteration), self.cost)
        with self._net.counting_as(Purpose.SYNC):
            await check.total(then=lambda: (Assessment(0.0, 0.0, "stationarity"), ()))
        report = check.report
        keep = report.save or report.decision is Decision.STOPPED
        await Synced(report, self.state.points, self._snapshot() if keep else None)
        return report.decision

    def _snapshot(self) -> Snapshot:
        arrays: dict[str, Array] = {f"search.{k}": v for k, v in state_arrays(self.state).items()}
        return Snapshot(self.iteration, {**arrays, "cost": np.array(self.cost().flat())})
