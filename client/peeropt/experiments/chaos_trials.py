"""A job's clean run, and the verdict on each run under faults."""

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass, replace
from random import Random

import msgspec

from peeropt.execution.local_run import LocalRun
from peeropt.faults.random_schedule import Mishap, Schedule, draw
from peeropt.faults.simulated.clock import VirtualLoop
from peeropt.faults.simulated.injector import SimulatedInjector
from peeropt.faults.simulated.queue_world import QueueWorld
from peeropt.faults.simulated.world import Hang, World
from peeropt.runs.plan import Plan
from peeropt_core.errors import RunError
from peeropt_core.graphs.epoch_graph import arrange
from peeropt_core.job.faults import Recovery
from peeropt_core.run_records import RunRecord
from peeropt_core.solver.simulator import simulate
from peeropt_proto.reliable_link import wire_size

# Longer than all of a schedule's passing faults together.
_SIMULATED_PATIENCE = 100.0
_REAL_PATIENCE = 15.0


@dataclass(frozen=True)
class Verdict:
    seed: int
    passed: bool
    finding: str
    mishaps: Sequence[Mishap]


@dataclass(frozen=True)
class _Run:
    outcome: RunRecord
    model: bytes | None
    struck: Sequence[Mishap]
    messages: int = 0  # delivered in the simulated world


class Trials:
    """Runs the job once without faults, and then judges runs under random faults against that.

    The runs take place in a simulated world or, if `real`, in processes on this machine.
    """

    def __init__(self, plan: Plan, *, real: bool = False, plugins: Sequence[str] = ()) -> None:
        patience = _REAL_PATIENCE if real else _SIMULATED_PATIENCE
        masked = plan.job.privacy.masked  # such a job never goes on without a member
        recovery = Recovery("wait" if masked else "continue", patience, checkpoint_seconds=0.0)
        if not real:  # after a stop, the default wait for a dead agent would pass for a hang
            recovery = msgspec.structs.replace(recovery, join_patience=2 * patience)
        job = msgspec.structs.replace(plan.job, recovery=recovery, faults=())
        self._plan = Plan(job, plan.blueprint, list(plan.tables().values()))
        self._real, self._plugins = real, plugins
        self._clean = self._run(0, Schedule(), 0, 0)
        self.clean = self._clean.outcome
        if self._clean.model is None:
            raise RunError(f"The job fails without any fault. {self.clean.ending.message}")
        self._optima = {tuple(self.clean.names): self.clean.history[-1].objective}
        # Only a proved optimum can be compared, and lost columns make another problem.
        self._upheavals = (
            self.clean.ending.status == "converged"
            and self.clean.history[-1].gap is not None
            and job.problem.kind.split_by_rows
            and not masked
        )

    def judge(self, seed: int) -> Verdict:
        """Run the job under the faults that `seed` draws."""
        schedule = draw(seed, self._plan, real=self._real, upheavals=self._upheavals)
        try:
            run = self._run(seed, schedule, self.clean.history[-1].iteration, self._clean.messages)
        except Hang as error:
            return Verdict(seed, False, f"hang: {error}", schedule.mishaps)
        except Exception as error:
            return Verdict(seed, False, f"crash: {error!r}", schedule.mishaps)
        flaw = self._other_bits(run) if schedule.same_bits else self._other_optimum(run, schedule)
        finding = flaw or ("same bits" if schedule.same_bits else "same optimum")
        finding += ", through a queue" * schedule.queued
        return Verdict(seed, flaw is None, finding, run.struck)

    def _other_bits(self, run: _Run) -> str | None:
        ending = run.outcome.ending
        if ending.status != self.clean.ending.status:
            return f"{ending.status}: {ending.message}"
        if run.model != self._clean.model:
            return "wrong answer: the model differs from the clean run's"
        return None

    def _other_optimum(self, run: _Run, schedule: Schedule) -> str | None:
        outcome = run.outcome
        if outcome.ending.status != "converged":
            return f"{outcome.ending.status}: {outcome.ending.message}"
        if wronged := sorted({*outcome.lost} & {*schedule.spared}):
            return f"wrong answer: agents {wronged} were given up though they were there"
        last = outcome.history[-1]
        optimum = self._optimum(tuple(rank for rank in outcome.names if rank not in outcome.lost))
        if abs(last.objective - optimum) > (self._plan.job.stop.tolerance or 0.0) * last.scale:
            return f"wrong answer: the objective is {last.objective:.9g}, not {optimum:.9g}"
        return None

    def _optimum(self, members: tuple[int, ...]) -> float:
        if members not in self._optima:
            plan, tables = self._plan, list(self._plan.tables().items())
            shards = dict(tables[rank] for rank in members)
            outcome, _ = simulate(plan.job, arrange(plan.blueprint, members), shards, wire_size)
            self._optima[members] = outcome.history[-1].objective
        return self._optima[members]

    def _run(self, seed: int, schedule: Schedule, iterations: int, messages: int) -> _Run:
        if self._real:
            faults = tuple(mishap.as_fault(iterations) for mishap in schedule.mishaps)
            plan = replace(self._plan, job=msgspec.structs.replace(self._plan.job, faults=faults))
            outcome, model = LocalRun(plan, lambda progress: None, plugins=self._plugins).run()
            if outcome.ending.status == "stopped":
                raise KeyboardInterrupt
            return _Run(outcome, model.to_bytes() if model else None, schedule.mishaps)

        async def in_world() -> _Run:
            kind = QueueWorld if schedule.queued else World
            world = kind(self._plan, Random(f"world {seed}"), schedule.unlistening)
            injector = SimulatedInjector(world, schedule.mishaps, messages * world.JOBS_RUN)
            return _Run(*await world.run(), injector.struck, world.delivered)

        with asyncio.Runner(loop_factory=VirtualLoop) as runner:
            return runner.run(in_world())
