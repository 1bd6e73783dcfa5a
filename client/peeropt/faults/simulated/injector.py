"""Carries out a schedule in a simulated world."""

from collections import deque
from collections.abc import Callable, Sequence
from functools import partial

from peeropt.faults.random_schedule import Mishap
from peeropt.faults.simulated.clock import Host, later
from peeropt.faults.simulated.disk import Disk
from peeropt.faults.simulated.network import ANALYST, COORDINATOR
from peeropt.faults.simulated.world import World

Heal = Callable[[], None]


class SimulatedInjector:
    """Time is counted in messages delivered, so a mishap can strike between any two of them."""

    def __init__(self, world: World, mishaps: Sequence[Mishap], clean_messages: int) -> None:
        self._world, self._random = world, world.random
        self._waiting = deque(mishaps)
        self._clean_messages = clean_messages
        self._gone: set[int] = set()
        self._due = self._next_due()
        self.struck: list[Mishap] = []
        world.on_delivery = self._on_delivery

    def _next_due(self) -> float:
        return self._waiting[0].when * self._clean_messages if self._waiting else float("inf")

    def _on_delivery(self) -> None:
        if self._world.delivered < self._due:
            return
        if self._waiting[0].seconds is None and not self._world.begun:
            return  # a run rightly refuses to begin without one of its agents
        mishap = self._waiting.popleft()
        self._due = self._next_due()
        self.struck.append(mishap)
        heal = self._strike(mishap)
        self._world.wires.changed()
        if mishap.seconds is not None:
            later(mishap.seconds + self._overtime(mishap), self._heal, heal)

    def _overtime(self, mishap: Mishap) -> float:
        """An exile outlasts the patience with it; a departure gets the time to finish."""
        patience = self._world.plan.job.recovery.patience
        return {"exile": patience - 0.3, "leave": 10.0, "stop": 12.0}.get(mishap.kind, 0.0)

    def _heal(self, heal: Heal) -> None:
        heal()
        self._world.wires.changed()
        if self._waiting and self._waiting[0].hurried:
            self._due = self._world.delivered + self._random.randint(1, 50)

    def _strike(self, mishap: Mishap) -> Heal:
        world, kind, node = self._world, mishap.kind, mishap.agent
        if kind in ("kill-coordinator", "coordinator-crash-in-save"):
            node = COORDINATOR
        elif kind == "kill-submitter":
            node = ANALYST
        if mishap.link or kind in ("partition", "coordinator-cut"):
            return self._on_links(mishap)
        if kind in ("crash-in-save", "coordinator-crash-in-save"):
            return self._crash_in_save(node, mishap.seconds or 0.0)
        if kind == "pause":
            world.hosts[node].paused = world.hosts[node].alive
            return world.hosts[node].thaw
        if kind == "full-disk":
            return self._fill(world.disks[node])
        if kind == "zombie":
            return self._zombie(node)
        if kind == "stop":
            if world.coordinator is not None:
                world.coordinator.stop()
            return partial(self._reboot, list(world.disks))
        if kind == "leave":
            if node in world.agents:
                world.agents[node].leave.set()
            return partial(self._reboot, [node])
        nodes = [node]
        if kind == "blackout":
            nodes = [n for n in world.disks if n != COORDINATOR or self._random.random() < 0.5]
        for victim in nodes:
            world.kill(world.hosts[victim], power=self._random.random() < 0.3)
        if mishap.seconds is None:
            self._gone.add(node)
        elif kind == "corrupt-checkpoint":
            world.disks[node].damage_newest_checkpoint(self._random)
        elif kind == "stale-frames":
            world.wires.echoes += 8
        elif kind == "wipe":
            world.disks[node] = Disk()
        return partial(self._start, nodes)

    def _start(self, nodes: Sequence[int]) -> None:
        for node in nodes:
            if node not in self._gone:
                self._world.start(node)

    def _reboot(self, nodes: Sequence[int]) -> None:
        for node in nodes:
            self._world.kill(self._world.hosts[node])
        self._start(nodes)

    def _fill(self, disk: Disk) -> Heal:
        def free() -> None:
            disk.full -= 1

        disk.full += 1
        return free

    def _crash_in_save(self, node: int, seconds: float) -> Heal:
        def crash() -> None:
            self._world.kill(self._world.hosts[node], power=self._random.random() < 0.7)
            later(seconds, self._heal, partial(self._start, [node]))

        self._world.disks[node].crash_after = self._random.randrange(6), crash
        return lambda: None

    def _zombie(self, node: int) -> Heal:
        world = self._world
        zombie = world.hosts.pop(node)
        zombie.paused = zombie.alive
        world.wires.reset(lambda a, b: a is zombie)
        # It wakes somewhere that reaches its old neighbours, but not the coordinator.
        zombie.node = -2 - len(self.struck)
        world.wires.blocked[zombie.node, COORDINATOR] += 1
        world.disks[node] = world.disks[node].copy()
        world.hosts[node] = Host(node)
        world.hosts[node].kill()
        self._start([node])
        later(self._random.uniform(0.0, 0.05), zombie.thaw)
        return partial(world.kill, zombie)

    def _on_links(self, mishap: Mishap) -> Heal:
        wires, kind = self._world.wires, mishap.kind
        others = [COORDINATOR] if kind == "coordinator-cut" else range(len(self._world.tables))
        links = [mishap.link] if mishap.link else [(mishap.agent, other) for other in others]
        paths = links if kind == "cut" else [*links, *((b, a) for a, b in links)]
        if kind == "reset":
            wires.reset(lambda a, b: (a.node, b.node) in paths)
            return lambda: None
        if kind in ("delay", "throttle"):
            wires.delays |= dict.fromkeys(paths, self._random.uniform(0.01, 0.5))
            return lambda: wires.delays.update(dict.fromkeys(paths, 0.0))
        wires.blocked.update(paths)
        return partial(wires.blocked.subtract, paths)
