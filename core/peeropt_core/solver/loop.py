"""One fit, as one agent runs it: the set-up, and then iterations between sync points."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from pkgutil import resolve_name
from typing import Any

import numpy as np

from peeropt_core.algorithms import ALGORITHMS
from peeropt_core.algorithms.base import Algorithm
from peeropt_core.arrays import Array, Vector
from peeropt_core.job.spec import Job
from peeropt_core.job_section import parse_section, section_table
from peeropt_core.models.fitted import Model
from peeropt_core.network import Network, Purpose, Request
from peeropt_core.problems.base import Problem, Site
from peeropt_core.run_records import Cost, Ending
from peeropt_core.solver.advice import shortfall
from peeropt_core.solver.sync_point import (
    STATUS,
    Decision,
    StoppingRule,
    SyncCheck,
    SyncReport,
    Trend,
    Wishes,
)


@dataclass(frozen=True)
class Snapshot:
    """All that an agent needs to go on from a sync point. The arrays are not copies."""

    iteration: int
    arrays: Mapping[str, Array]

    def part(self, name: str) -> dict[str, Array]:
        prefix = f"{name}."
        return {k.removeprefix(prefix): v for k, v in self.arrays.items() if k.startswith(prefix)}

    def restore_cost(self, net: Network) -> int:
        """Set the network's counts to the saved ones, and give the saved row gradients."""
        cost = Cost.from_flat(self.arrays["cost"].tolist())
        net.messages, net.bytes = list(cost.messages), list(cost.bytes)
        return cost.row_gradients


@dataclass(frozen=True)
class Origin:
    """Where a run begins. With `exact`, every agent has its snapshot of that very iteration."""

    iteration: int = 0
    snapshot: Snapshot | None = None
    exact: bool = False
    row_gradients: int = 0  # that this agent has evaluated in this epoch before the fit


@dataclass(frozen=True)
class AgentOutput:
    ending: Ending
    model: Model | None
    cost: Cost  # this agent's own


@dataclass
class Poll(Request[Wishes]):
    """A sync point is about to begin."""

    iteration: int


@dataclass
class Synced(Request[None]):
    """A sync point has ended. If `snapshot` is given, it must be on disk before the answer."""

    verdict: SyncReport
    point: Vector
    snapshot: Snapshot | None


@dataclass
class Milestone(Request[None]):
    """One of the iterations that the driver marked is done. It may hold the agent here."""

    iteration: int


def divergence(job: Job) -> Ending:
    remedy = ALGORITHMS[job.algorithm.name].remedy or "Check the scale of the data"
    advice = f"{remedy}; unscaled features may also need data.standardize = true."
    return Ending("diverged", f"{job.algorithm.name} diverged. {advice}")


async def fit_model(
    site: Site, net: Network, origin: Origin, marks: Sequence[int], also_saved: Mapping[str, Array]
) -> AgentOutput:
    """`also_saved` goes into every snapshot, for the caller."""
    job = site.job
    kind = ALGORITHMS[job.algorithm.name]
    problem_class: type[Problem] = resolve_name(job.problem.kind.problem)
    with net.counting_as(Purpose.SETUP):
        problem = await problem_class.open(site, net)
        options = parse_section(kind.Options, job.algorithm.options, "algorithm")
        loop = _Loop(site, kind(problem, net, options, job.seed), marks, also_saved)
        await loop.begin(origin)
    return await loop.run(synced=origin.exact)


class _Loop:
    def __init__(
        self,
        site: Site,
        algorithm: Algorithm[Any],
        marks: Sequence[int],
        also_saved: Mapping[str, Array],
    ) -> None:
        self._job, self._schema = site.job, site.schema
        self._algorithm = algorithm
        self._problem, self._net = algorithm.problem, algorithm.net
        self._marks, self._also_saved = marks, also_saved
        self._stopping_rule = StoppingRule(algorithm, site.job.stop)
        self._state: Any = None
        self._t = 0
        self._warnings: list[str] = []

    async def begin(self, origin: Origin) -> None:
        problem, saved = self._problem, origin.snapshot or Snapshot(0, {})
        self._t = origin.iteration
        problem.row_gradients += origin.row_gradients
        x = problem.start()
        if origin.iteration and not origin.exact:
            x = await problem.carry(self._net, saved.arrays.get("point"), saved.part("problem"))
        self._state = await self._algorithm.start(x)
        if origin.exact:
            problem.load(own := saved.part("problem"))
            state = {name: problem.adopt(array, own) for name, array in saved.part("state").items()}
            for name, value in state_fields(state).items():
                setattr(self._state, name, value)
            self._stopping_rule.trend = Trend(**state_fields(saved.part("trend")))
            problem.row_gradients = saved.restore_cost(self._net)

    async def run(self, *, synced: bool) -> AgentOutput:
        every = self._job.stop.check_every or self._algorithm.check_every
        limit = self._job.stop.max_iterations or self._algorithm.max_iterations
        while True:
            if not synced:
                with self._net.counting_as(Purpose.SYNC):
                    verdict, model = await self._sync()
                if verdict.decision is not Decision.GO_ON:
                    return AgentOutput(self._ending(verdict, every), model, self._cost())
            synced = False
            target = max(self._t, min((self._t // every + 1) * every, limit))
            while self._t < target:
                if self._t in self._marks:
                    await Milestone(self._t)
                until = min(
                    (mark for mark in self._marks if self._t < mark < target), default=target
                )
                await self._algorithm.advance(self._state, self._t, until)
                self._t = until

    async def _sync(self) -> tuple[SyncReport, Model | None]:
        problem, algorithm, state = self._problem, self._algorithm, self._state
        check = SyncCheck(self._net, self._stopping_rule, self._t, await Poll(self._t), self._cost)
        point, model = await algorithm.submit_answer(state, check), None
        if check.report.decision in (Decision.CONVERGED, Decision.MAX_ITERATIONS):
            step = algorithm.known_newton_step(state)
            self._warnings = await problem.diagnose(self._net, point, step)
        if check.report.decision not in (Decision.GO_ON, Decision.DIVERGED):
            own = algorithm.iterate(state)
            model, stored = await problem.export(self._net, point, own)
            if stored is not point:  # what is reported must hold of the model as it is saved
                await check.assess(problem, stored, own)
            if check.report.decision is Decision.CONVERGED:
                model = await problem.infer(self._net, point, model)
        verdict = check.report
        keep = verdict.decision is Decision.STOPPED or (
            verdict.decision is Decision.GO_ON and verdict.save and self._t > 0
        )
        await Synced(verdict, point, self._snapshot(point) if keep else None)
        return verdict, model

    def _cost(self) -> Cost:
        return cost_of(self._net, self._problem.row_gradients)

    def _snapshot(self, point: Vector) -> Snapshot:
        parts = {
            "state": state_arrays(self._state),
            "trend": state_arrays(self._stopping_rule.trend),
            "problem": self._problem.save(),
        }
        arrays = {f"{name}.{k}": v for name, part in parts.items() for k, v in part.items()}
        arrays |= self._also_saved
        return Snapshot(self._t, {**arrays, "point": point, "cost": np.array(self._cost().flat())})

    def _ending(self, verdict: SyncReport, every: int) -> Ending:
        message = None
        if verdict.decision is Decision.DIVERGED:
            message = divergence(self._job).message
        elif verdict.decision is Decision.MAX_ITERATIONS and verdict.progress:
            message = shortfall(self._job, verdict.progress, self._stopping_rule.pace)
        options = section_table(self._algorithm.options)
        warnings = (*self._schema.warnings, *self._warnings)
        return Ending(STATUS[verdict.decision], message, options, every, warnings)


def cost_of(net: Network, row_gradients: int = 0) -> Cost:
    """What one agent has spent so far."""
    return Cost.from_flat([*net.messages, *net.bytes, row_gradients])


def state_arrays(state: Any) -> dict[str, Array]:
    """The fields of a dataclass of arrays and numbers, for a snapshot."""
    return {field.name: np.asarray(getattr(state, field.name)) for field in fields(state)}


def state_fields(arrays: Mapping[str, Array]) -> dict[str, Any]:
    """The inverse of `state_arrays`."""
    return {name: array if array.ndim else array.item() for name, array in arrays.items()}
