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
class _Strike:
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
        self._strikes: list[_Strike] = []
        for fault in job.faults:
            report = FaultReport(fault.kind, fault.target(blueprint.names), fault.at)
            if entry := next((entry for entry in earlier if entry[0] == fault), None):
                earlier.remove(entry)
                report = entry[1]
            # One that a stop has let pass fires where the run resumes.
            mark = max(fault.at, journal.iteration if journal else 0)
            self._strikes.append(_Strike(fault, report, fault.ways(blueprint.edges), mark))
        unfired = [strike for strike in self._strikes if strike.report.seconds is None]
        self._pending = deque(sorted(unfired, key=lambda strike: strike.mark))
        self._in_force: list[_Strike] = []
        self._recovering: list[_Strike] = []
        self._reached: dict[int, int] = {}
        self._paused: set[int] = set()
        self._idle: dict[int, bool] = {}  # while the coordinator is down: whether each finished
        self._earlier_seconds = journal.seconds if journal else 0.0
        self._began: float | None = None

        ways = {way for strike in unfired for way in strike.ways}
        self._proxy = Proxy(ways, job.seed, fleet.address_of, self._on_reset)
        fleet.marks = sorted({strike.mark + after for strike in unfired for after in (0, 1)})
        fleet.detours, fleet.on_news = self._proxy.detours, self._hear

    @property
    def reports(self) -> list[FaultReport]:
        return [strike.report for strike in self._strikes]

    async def open(self) -> None:
        await self._proxy.open()

    async def close(self) -> None:
        await self._proxy.close()
        self._record()

    async def act(self) -> None:
        """Do what is due. Called whenever the fleet has `changed`."""
        if over := [strike for strike in self._in_force if self._is_over(strike)]:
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
        await self._heal([strike for strike in self._in_force if strike.fault.kind not in _KILLS])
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

    def _hear(self, rank: int | None, news: control_messages.News) -> None:
        if isinstance(news, control_messages.Reported):
            if self._began is None:
                self._began = self._clock() - news.progress.seconds
            self._seen_at(news.progress.iteration)
        elif isinstance(news, control_messages.Reached) and rank is not None:
            self._reached[rank] = news.iteration
            if self._recovering:
                self._seen_at(self._frontier())
            self._fleet.changed.set()
        elif isinstance(news, control_messages.Idle) and rank is not None:
            self._idle[rank] = news.finished
            self._fleet.changed.set()

    def _seen_at(self, iteration: int) -> None:
        for strike in [strike for strike in self._recovering if iteration > strike.beyond]:
            self._recovering.remove(strike)
            took = self._seconds() - (strike.report.healed_seconds or 0.0)
            strike.report = replace(strike.report, recovery_seconds=took)

    def _is_over(self, strike: _Strike) -> bool:
        if strike.fault.kind == "kill-coordinator":
            if all(self._idle.get(rank) for rank in self._active()) and any(self._idle.values()):
                return True
            stuck = False in self._idle.values() or not self._active()
            if stuck and strike.fault.seconds is None:
                return True
        return self._clock() >= strike.heal_at

    async def _fire(self, due: list[_Strike]) -> None:
        for strike in due:
            strike.report = replace(strike.report, seconds=self._seconds())
            seconds = strike.fault.seconds
            if strike.fault.kind == "corrupt-checkpoint":
                seconds = seconds or 0.0  # the damage shows only when the agent is back
            if seconds is not None and not strike.once:
                strike.heal_at = self._clock() + seconds
                asyncio.get_running_loop().call_at(strike.heal_at, self._fleet.changed.set)
            self._fleet.note("fault", f"Injected the {strike}.")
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

    async def _heal(self, over: list[_Strike]) -> None:
        self._in_force = [strike for strike in self._in_force if strike not in over]
        now = self._seconds()
        await self._enforce()
        for strike in over:
            self._healed(strike, now)

    def _healed(self, strike: _Strike, seconds: float) -> None:
        strike.report = replace(strike.report, healed_seconds=seconds)
        strike.beyond = max(strike.mark, self._frontier())
        self._recovering.append(strike)
        self._fleet.note("healed", f"The {strike} is over.")

    def _on_reset(self, way: Way) -> None:
        for strike in [strike for strike in self._in_force if strike.once]:
            strike.ways -= {way, (way[1], way[0])}
            if not strike.ways:
                self._in_force.remove(strike)
                self._healed(strike, self._seconds())
        self._impose(way, (way[1], way[0]))

    def _impose(self, *ways: Way) -> None:
        for way in ways:
            faults = [strike.fault for strike in self._in_force if way in strike.ways]
            self._proxy.lanes[way].impose(Conditions.under(faults))

    async def _enforce(self) -> None:
        fleet, faults = self._fleet, [strike.fault for strike in self._in_force]
        self._impose(*self._proxy.lanes)
        watch = control_messages.Watch(fleet.plan.job.recovery.patience)
        if not any(fault.kind == "kill-coordinator" for fault in faults):
            if fleet.coordinator.killed:
                await fleet.start_coordinator()
        elif not fleet.coordinator.ended.done():
            await fleet.kill_coordinator()
            self._idle.clear()
            for agent in fleet.agents.values():
                agent.say(watch)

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
                fleet.agents[rank].say(self._clearance())
                if fleet.coordinator.killed:
                    fleet.agents[rank].say(watch)
            elif rank in self._paused:
                agent.signal(signal.SIGCONT)
                self._paused.remove(rank)

    def _clearance(self) -> control_messages.Release:
        return control_messages.Release(self._pending[0].mark - 1 if self._pending else sys.maxsize)

    def _release(self) -> None:
        for agent in self._fleet.agents.values():
            agent.say(self._clearance())

    def _record(self) -> None:
        if fired := [(s.fault, s.report) for s in self._strikes if s.report.seconds is not None]:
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
