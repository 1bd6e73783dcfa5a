"""What goes wrong in one trial, drawn from a seed."""

from dataclasses import dataclass, replace
from random import Random
from typing import cast, get_args

from peeropt.runs.plan import Plan
from peeropt_core.errors import RunError
from peeropt_core.graphs.epoch_graph import arrange
from peeropt_core.job.faults import Fault, Kind

REAL: tuple[str, ...] = get_args(Kind)
SIMULATED = (
    *REAL,
    "crash-in-save",  # the power goes between two steps of writing a checkpoint
    "coordinator-crash-in-save",
    "blackout",  # every agent at once, and perhaps the coordinator
    "full-disk",
    "zombie",  # a frozen agent is replaced, then wakes and sends the frames of its old epoch
    "stale-frames",  # after a kill, frames of the old epoch turn up on the new streams
    "coordinator-cut",  # between one agent and the coordinator
    "stop",  # SIGTERM to the coordinator, and then everything is started again
)
# An upheaval changes the members or the graph, or wipes a disk. The bits may then differ.
_REAL_UPHEAVALS = ("kill", "partition")
_UPHEAVALS = (*_REAL_UPHEAVALS, "exile", "leave", "wipe")

# A share of the schedules run on standing services, and get one of these as well.
_QUEUED_SHARE = 0.15
_OF_THE_QUEUE = ("kill-submitter", "kill-coordinator", "coordinator-crash-in-save")

_ON_LINKS = ("cut", "reset", "delay", "throttle", "partition")
_WITHOUT_TARGET = (*_OF_THE_QUEUE, "blackout", "stop")


@dataclass(frozen=True)
class Mishap:
    kind: str
    when: float  # as a share of the clean run
    agent: int
    link: tuple[int, int] | None
    seconds: float | None  # None: for good
    hurried: bool = False  # it strikes during the recovery from the one before

    def __str__(self) -> str:
        target = "{}-{}".format(*self.link) if self.link else str(self.agent)
        name = self.kind if self.kind in _WITHOUT_TARGET else f"{self.kind}({target})"
        return name + " for good" * (self.seconds is None)

    def as_fault(self, iterations: int) -> Fault:
        agent = None if self.link or self.kind == "kill-coordinator" else self.agent
        at = int(self.when * iterations)
        return Fault(cast(Kind, self.kind), at, agent, self.link, seconds=self.seconds)


@dataclass(frozen=True)
class Schedule:
    mishaps: tuple[Mishap, ...] = ()
    same_bits: bool = True
    spared: tuple[int, ...] = ()  # the agents that must not be given up
    unlistening: tuple[int, ...] = ()  # the agents that open no port, so that the relay is needed
    queued: bool = False  # whether the job is one of several for standing services


def draw(seed: int, plan: Plan, *, real: bool, upheavals: bool) -> Schedule:
    random = Random(f"schedule {seed}")
    agents, edges = plan.blueprint.agents, plan.blueprint.edges
    kinds = [kind for kind in (REAL if real else SIMULATED) if edges or kind not in _ON_LINKS]

    def mishap(kind: str) -> Mishap:
        link = None
        if kind in _ON_LINKS and (kind != "partition" or random.random() < 0.5):
            a, b = random.sample(random.choice(edges), 2)
            link = (a, b)
        # The long ones outlast a ping, so that streams break.
        long = not real and random.random() < 0.2
        seconds = random.uniform(10.0, 13.0) if long else random.uniform(0.0, 1.0) ** 2
        agent = random.randrange(agents)
        return Mishap(kind, random.random(), agent, link, seconds, random.random() < 0.4)

    mishaps = [mishap(random.choice(kinds)) for _ in range(random.randint(1, 4))]
    spared, same_bits = list(range(agents)), True
    if upheavals and agents > 2 and random.random() < 0.4:
        upheaval = mishap(random.choice(_REAL_UPHEAVALS if real else _UPHEAVALS))
        if upheaval.kind == "partition":
            upheaval = replace(upheaval, link=random.choice(edges))
        if upheaval.kind in _REAL_UPHEAVALS:
            upheaval = replace(upheaval, seconds=None)
        rest = [rank for rank in spared if upheaval.link or rank != upheaval.agent]
        if _connected(plan, rest, upheaval.link):
            mishaps.append(upheaval)
            spared, same_bits = spared if upheaval.kind == "wipe" else rest, False
    unlistening: list[int] = []
    if not real and edges and random.random() < 0.3:
        unlistening = [*random.choice(edges), *(r for r in range(agents) if random.random() < 0.5)]
    queued = not real and same_bits and random.random() < _QUEUED_SHARE
    if queued:
        mishaps.append(mishap(random.choice(_OF_THE_QUEUE)))
    mishaps.sort(key=lambda mishap: mishap.when)
    return Schedule(tuple(mishaps), same_bits, tuple(spared), tuple(sorted({*unlistening})), queued)


def _connected(plan: Plan, members: list[int], dead: tuple[int, int] | None) -> bool:
    try:
        arrange(plan.blueprint, members, [dead] if dead else [])
    except RunError:
        return False
    return True
