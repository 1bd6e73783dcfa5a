"""All agents in one process, in lock step. `mix` is one product with W."""

from collections import defaultdict, deque
from collections.abc import Callable, Mapping
from time import perf_counter
from typing import Any

import msgspec
import numpy as np

from peeropt_core.algorithms import ALGORITHMS
from peeropt_core.arrays import Vector
from peeropt_core.data.schema import Schema
from peeropt_core.data.schema_agreement import agree, summarize
from peeropt_core.data.table import Table
from peeropt_core.errors import Diverged, RunError
from peeropt_core.graphs.epoch_graph import EpochGraph
from peeropt_core.job.spec import Job
from peeropt_core.masking import network_for
from peeropt_core.masking.party import Party
from peeropt_core.models.fitted import Model
from peeropt_core.network import Exchange, Listen, Message, Mix, Network, Request
from peeropt_core.problems.base import Site
from peeropt_core.run_records import Cost, Progress, RunRecord
from peeropt_core.solver.loop import AgentOutput, Origin, Poll, Synced, divergence
from peeropt_core.solver.solve import solve
from peeropt_core.solver.sync_point import Wishes

Observer = Callable[[Progress, Vector], None]
# The bytes that a message would take on the wire, whose format this package does not know.
Measure = Callable[[Message], int]

_WAITING = object()


def schema_of(job: Job, shards: Mapping[str, Table]) -> Schema:
    task, compare = job.problem.task, len(shards) > 1 and not job.privacy.masked
    summaries = {
        name: summarize(table, job.data, task, fingerprint=compare)
        for name, table in shards.items()
    }
    return agree(summaries, job.data, task)


def simulate(
    job: Job,
    graph: EpochGraph,
    shards: Mapping[str, Table],
    measure: Measure,
    observe: Observer | None = None,
) -> tuple[RunRecord, Model | None]:
    """Run a settled job. `shards` maps the agents' names, in rank order, to their rows."""
    schema = schema_of(job, shards)
    with_edges = ALGORITHMS[job.algorithm.name].needs_edges
    nets = [
        network_for(job, graph.place(rank, with_edges=with_edges), Party(name))
        for rank, name in zip(graph.members, shards, strict=True)
    ]
    sites = [Site(job, schema, name, table) for name, table in shards.items()]
    history: list[Progress] = []
    began = perf_counter()

    def on_sync(synced: Synced) -> None:
        if progress := synced.verdict.progress:
            history.append(msgspec.structs.replace(progress, seconds=perf_counter() - began))
            if observe:
                observe(history[-1], synced.point)

    coroutines = [solve(site, net, Origin()) for site, net in zip(sites, nets, strict=True)]
    try:
        finishes: list[AgentOutput] = LockStep(graph, nets, measure, on_sync).run(coroutines)
        root = finishes[graph.members.index(graph.root)]
        ending, model, cost = root.ending, root.model, sum((f.cost for f in finishes), Cost())
    except Diverged:
        ending, model, cost = divergence(job), None, history[-1].cost if history else Cost()
    names = dict(zip(graph.members, shards, strict=True))
    return RunRecord(ending, history, cost, perf_counter() - began, names, list(graph.edges)), model


class LockStep:
    """Runs each agent's coroutine until it must wait, and answers its requests."""

    def __init__(
        self,
        graph: EpochGraph,
        nets: list[Network],
        measure: Measure,
        on_sync: Callable[[Synced], None] = lambda synced: None,
    ) -> None:
        self._W = graph.W
        self._nets = nets
        self._measure = measure
        self._on_sync = on_sync
        self._position = {rank: i for i, rank in enumerate(graph.members)}
        self._inboxes: list[dict[int, deque[Message]]] = [defaultdict(deque) for _ in nets]
        self._ready: deque[tuple[int, Any]] = deque((i, None) for i in range(len(nets)))
        self._blocked: dict[int, Exchange | Listen] = {}
        self._mixing: dict[int, Message] = {}

    def run(self, coroutines: list[Any]) -> list[Any]:
        results: dict[int, Any] = {}
        try:
            with np.errstate(all="ignore"):  # overflow is reported as divergence
                while self._ready:
                    i, answer = self._ready.popleft()
                    try:
                        while answer is not _WAITING:
                            answer = self._answer(i, coroutines[i].send(answer))
                    except StopIteration as stop:
                        results[i] = stop.value
        finally:
            for coroutine in coroutines:
                coroutine.close()
        if len(results) < len(coroutines):
            stuck = [net.rank for i, net in enumerate(self._nets) if i not in results]
            raise RunError(f"Agents {stuck} wait for messages that the algorithm never sends.")
        return [results[i] for i in range(len(coroutines))]

    def _answer(self, i: int, request: Request[Any]) -> Any:
        if isinstance(request, Mix):
            self._mixing[i] = request.message
            if len(self._mixing) == len(self._nets):
                self._mix()
            return _WAITING
        if isinstance(request, Exchange | Listen):
            if isinstance(request, Exchange) and request.targets:
                self._send(i, request)
            return self._collect(i, request)
        if isinstance(request, Synced):
            self._on_sync(request)
            return None
        assert isinstance(request, Poll), f"An algorithm awaited {request!r}."
        return Wishes()

    def _mix(self) -> None:
        messages = [self._mixing.pop(i) for i in range(len(self._nets))]
        mixed = []
        for arrays in zip(*messages, strict=True):
            stacked = np.array(arrays)
            if not np.isfinite(stacked).all():
                raise Diverged
            mixed.append((self._W @ stacked.reshape(len(stacked), -1)).reshape(stacked.shape))
        for i, (net, message) in enumerate(zip(self._nets, messages, strict=True)):
            net.count(len(net.neighbours), self._measure(message))
            self._ready.append((i, tuple([rows[i] for rows in mixed])))

    def _send(self, i: int, request: Exchange) -> None:
        message = tuple([array.copy() for array in request.message])
        for array in message:
            array.flags.writeable = False
            if not np.isfinite(array).all():
                raise Diverged
        self._nets[i].count(len(request.targets), self._measure(message))
        for rank in request.targets:
            j = self._position[rank]
            self._inboxes[j][self._nets[i].rank].append(message)
            if j in self._blocked:
                answer = self._collect(j, self._blocked.pop(j))
                if answer is not _WAITING:
                    self._ready.append((j, answer))

    def _collect(self, i: int, request: Exchange | Listen) -> Any:
        inbox = self._inboxes[i]
        if isinstance(request, Listen):
            for rank, queue in inbox.items():
                if queue:
                    return rank, queue.popleft()
        elif all(inbox[rank] for rank in request.sources):
            return [inbox[rank].popleft() for rank in request.sources]
        self._blocked[i] = request
        return _WAITING
