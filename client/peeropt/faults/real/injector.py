"""Fires the job's [[faults]] on a fleet, heals them, and times the recovery.

The rules:

1. Every agent holds at the iteration of the next fault. The fault fires when all that are neither
   killed nor paused are there, and only then are they released. So no run outruns a fault.
2. Firing and healing only change the list of faults in force. `_enforce` then brings processes
   and links into line with that list, so faults may overlap in any way.
3. Agents also report the iteration after each fault, without holding. That times the recovery.
4. A killed coordinator returns early once the agents have finished, since it collects the result.
   One that was killed for good also returns if they cannot finish without it.
"""

import asyncio
import logging
import math
import signal
import sys
from collections import deque
from dataclasses import dataclass, replace
from pathlib import Path

from peeropt.faults.real.fired_faults import load_fired, save_fired
from peeropt.faults.real.tcp_proxy import Conditions, Proxy
from peeropt.local import control_messages
from peeropt.local.fleet import Fleet
from peeropt.runs.result import FaultReport
from peeropt_coordinator.journal import Journal
from peeropt_core.job.faults import Fault, Kind, Way

log = logging.getLogger("peeropt")

_KILLS: tuple[Kind, ...] = ("kill", "corrupt-checkpoint")


@dataclass(eq=False)
class _Injection:
    """One fault, and what has become of it."""

    fault: Fault
    report: FaultReport
    ways: frozenset[Way]  # that it still hits
    mark: int
    heal_at: float = math.inf
    beyond: int = 0  # once healed, the run has moved again when it is seen past this iteration

    @property
    def once(self) -> bool:
        """A reset without a duration is over when it has broken each of its links."""
        return self.fault.kind == "reset" and not self.fault.seconds

    def __str__(self) -> str:
        return f"{self.fault.kind} of {self.report.target} at iteration {self.fault.at:,}"


class Injector:
    def __init__(self, fleet: Fleet) -> None:
        job, blueprint = fleet.plan.job, fleet.plan.blueprint
        self._fleet = fleet
        self._clock = asyncio.get_running_loop().time
        journal = Journal.load(fleet.coordinator_folder) if job.faults else None
        earlier = load_fired(fleet.coordinator_folder) if journal else []
        self._injections: list[_Injection] = []
        for fault in job.faults:
            report = FaultReport(fault.kind, fault.target(blueprint.names), fault.at)
            if entry := next((entry for entry in earlier if entry[0] == fault), None):
                earlier.remove(entry)
                report = entry[1]
            # One that a stop has let pass fires where the run resumes.
            mark = max(fault.at, journal.iteration if journal else 0)
            self._injections.append(_Injection(fault, report, fault.ways(blueprint.edges), mark))
        unfired = [injection for injection in self._injections if injection.report.seconds is None]
        self._pending = deque(sorted(unfired, key=lambda injection: injection.mark))
        self._in_force: list[_Injection] = []
        self._recovering: list[_Injection] = []
        self._reached: dict[int, int] = {}
        self._paused: set[int] = set()
        self._idle: dict[int, bool] = {}  # while the coordinator is down: whether each finished
        self._earlier_seconds = journal.seconds if journal else 0.0
        self._began: float | None = None

        ways = {way for injection in unfired for way in injection.ways}
        self._proxy = Proxy(ways, job.seed, fleet.address_of, self._on_reset)
        fleet.marks = sorted({injection.mark + after for injection in unfired for after in (0, 1)})
        fleet.detours, fleet.on_message = self._proxy.detours, self._on_message

    @property
    def reports(self) -> list[FaultReport]:
        return [injection.report for injection in self._injections]

    async def open(self) -> None:
        await self._proxy.open()

    async def close(self) -> None:
        await self._proxy.close()
        self._record()

    async def act(self) -> None:
        """Do what is due. Called whenever the fleet has `changed`."""
        if over := [injection for injection in self._in_force if self._is_over(injection)]:
            await self._heal(over)
        if self._pending and (mark := self._pending[0].mark) <= self._frontier():
            due = []
            while self._pending and self._pending[0].mark == mark:
                due.append(self._pending.popleft())
            await self._fire(due)
            self._fleet.changed.set()

    async def stand_down(self) -> None:
        """Clear the way to a last checkpoint: fire no more, and heal all but the dead agents."""
        self._pending.clear()
        await self._heal([one for one in self._in_force if one.fault.kind not in _KILLS])
        self._in_force.clear()
        self._release()

    def _seconds(self) -> float:
        """Into the solve."""
        if self._began is None:
            self._began = self._clock() - self._earlier_seconds
        return self._clock() - self._began

    def _active(self) -> list[int]:
        """The agents that the run is waiting for, as far as it is up to them."""
        return [
            rank
            for rank, agent in self._fleet.agents.items()
            if rank not in self._paused
            # When a failed run's agents go home, the last one left must not count as all.
            and (not agent.ended.done() or (agent.exiting and agent.exiting.dismissed))
        ]

    def _frontier(self) -> int:
        return min((self._reached.get(rank, -1) for rank in self._active()), default=-1)

    def _on_message(self, rank: int | None, message: control_messages.FromChild) -> None:
        if isinstance(message, control_messages.Reported):
            if self._began is None:
                self._began = self._clock() - message.progress.seconds
            self._seen_at(message.progress.iteration)
        elif isinstance(message, control_messages.Reached) and rank is not None:
            self._reached[rank] = message.iteration
            if self._recovering:
                self._seen_at(self._frontier())
            self._fleet.changed.set()
        elif isinstance(message, control_messages.Idle) and rank is not None:
            self._idle[rank] = message.finished
            self._fleet.changed.set()

    def _seen_at(self, iteration: int) -> None:
        for injection in [one for one in self._recovering if iteration > one.beyond]:
            self._recovering.remove(injection)
            took = self._seconds() - (injection.report.healed_seconds or 0.0)
            injection.report = replace(injection.report, recovery_seconds=took)

    def _is_over(self, injection: _Injection) -> bool:
        if injection.fault.kind == "kill-coordinator":
            if all(self._idle.get(rank) for rank in self._active()) and any(self._idle.values()):
                return True
            stuck = False in self._idle.values() or not self._active()
            if stuck and injection.fault.seconds is None:
                return True
        return self._clock() >= injection.heal_at

    async def _fire(self, due: list[_Injection]) -> None:
        for injection in due:
            injection.report = replace(injection.report, seconds=self._seconds())
            seconds = injection.fault.seconds
            if injection.fault.kind == "corrupt-checkpoint":
                seconds = seconds or 0.0  # the damage shows only when the agent is back
            if seconds is not None and not injection.once:
                injection.heal_at = self._clock() + seconds
                asyncio.get_running_loop().call_at(injection.heal_at, self._fleet.changed.set)
            self._fleet.note("fault", f"Injected the {injection}.")
        self._in_force += due
        await self._enforce()
        for rank in {s.fault.agent for s in due if s.fault.kind == "corrupt-checkpoint"}:
            assert rank is not None
            if not _damage_newest(self._fleet.state_of(rank)):
                log.warning(
                    "%s has no checkpoint to damage.", self._fleet.plan.blueprint.name(rank)
                )
        self._record()
        self._release()

    async def _heal(self, over: list[_Injection]) -> None:
        self._in_force = [injection for injection in self._in_force if injection not in over]
        now = self._seconds()
        await self._enforce()
        for injection in over:
            self._healed(injection, now)

    def _healed(self, injection: _Injection, seconds: float) -> None:
        injection.report = replace(injection.report, healed_seconds=seconds)
        injection.beyond = max(injection.mark, self._frontier())
        self._recovering.append(injection)
        self._fleet.note("healed", f"The {injection} is over.")

    def _on_reset(self, way: Way) -> None:
        for injection in [one for one in self._in_force if one.once]:
            injection.ways -= {way, (way[1], way[0])}
            if not injection.ways:
                self._in_force.remove(injection)
                self._healed(injection, self._seconds())
        self._impose(way, (way[1], way[0]))

    def _impose(self, *ways: Way) -> None:
        for way in ways:
            faults = [injection.fault for injection in self._in_force if way in injection.ways]
            self._proxy.lanes[way].impose(Conditions.under(faults))

    async def _enforce(self) -> None:
        fleet, faults = self._fleet, [injection.fault for injection in self._in_force]
        self._impose(*self._proxy.lanes)
        watch = control_messages.Watch(fleet.plan.job.recovery.patience)
        if not any(fault.kind == "kill-coordinator" for fault in faults):
            if fleet.coordinator.killed:
                await fleet.start_coordinator()
        elif not fleet.coordinator.ended.done():
            await fleet.kill_coordinator()
            self._idle.clear()
            for agent in fleet.agents.values():
                agent.send(watch)

        for rank, agent in list(fleet.agents.items()):
            kinds = {fault.kind for fault in faults if fault.agent == rank}
            if kinds.intersection(_KILLS):
                await agent.kill()
                self._paused.discard(rank)
                self._reached.pop(rank, None)
            elif "pause" in kinds:
                agent.signal(signal.SIGSTOP)
                self._paused.add(rank)
            elif agent.killed:
                self._paused.discard(rank)
                await fleet.start_agent(rank)
                fleet.agents[rank].send(self._release_message())
                if fleet.coordinator.killed:
                    fleet.agents[rank].send(watch)
            elif rank in self._paused:
                agent.signal(signal.SIGCONT)
                self._paused.remove(rank)

    def _release_message(self) -> control_messages.Release:
        return control_messages.Release(self._pending[0].mark - 1 if self._pending else sys.maxsize)

    def _release(self) -> None:
        for agent in self._fleet.agents.values():
            agent.send(self._release_message())

    def _record(self) -> None:
        if fired := [(s.fault, s.report) for s in self._injections if s.report.seconds is not None]:
            save_fired(self._fleet.coordinator_folder, fired)


def _damage_newest(folder: Path) -> bool:
    """Overwrite a few bytes in the middle, so that only the checksum can tell."""
    newest = max(folder.glob("checkpoint-*.ckpt"), default=None)
    if newest is None:
        return False
    with newest.open("r+b") as file:
        file.seek(newest.stat().st_size // 2)
        file.write(b"damaged by a fault")
    return True
