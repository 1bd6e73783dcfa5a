"""The client's side of a run on Dask: it starts the workers' tasks, and watches over them."""

import logging
import secrets
from collections.abc import Callable, Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

import msgspec
from distributed import Client, Event, Future

from peeropt.dask_cluster.partitions import worker_shards
from peeropt.dask_cluster.worker_task import Assignment, Hosting, work
from peeropt.execution.execute import Choices, scored_and_saved
from peeropt.runs.result import Result, result_of
from peeropt_core.algorithms.selection import settle
from peeropt_core.errors import InputError, RunError
from peeropt_core.graphs.blueprint import blueprint
from peeropt_core.job.spec import Job, job_tables
from peeropt_core.models.fitted import Model, model_from_bytes
from peeropt_core.run_records import Progress, RunRecord
from peeropt_proto.tls.authority import Authority
from peeropt_proto.tls.identity import COORDINATOR, Holder, Role

log = logging.getLogger(__name__)

_CERTIFICATE_LIFE = timedelta(days=30)
_POLL_SECONDS = 0.5


def run_on_dask(
    client: Client, job: Job, X: Any, y: Any, choices: Choices, observe: Callable[[Progress], None]
) -> Result:
    if choices.simulate or choices.resume or choices.page or job.faults:
        raise InputError("A run on Dask takes none of simulate, resume, page and faults.")

    def execute(state: Path | None) -> Result:
        run = _DaskRun(client, job, X, y, choices.plugins)
        return result_of(run.job, run.blueprint, *run.run(observe))

    return scored_and_saved(job, choices, execute)


class _DaskRun:
    def __init__(self, client: Client, job: Job, X: Any, y: Any, plugins: Sequence[str]) -> None:
        self.job, self._client, self._plugins = settle(job), client, tuple(plugins)
        self._shards = worker_shards(client, X, y)
        if job.agents not in (None, len(self._shards)):
            raise InputError(
                f"The job has {job.agents} agents, but {len(self._shards)} workers hold the rows. "
                "Leave the number out."
            )
        if len(self._shards) > 1 and (job.data.site_effects or job.data.event is not None):
            log.warning(
                "Each of the %d workers gets a baseline hazard or an intercept of its own, so the "
                "model depends on where Dask has put the rows.",
                len(self._shards),
            )
        self.blueprint = blueprint(job.network, len(self._shards), job.seed)
        self._name, self._authority = f"peeropt-{secrets.token_hex(8)}", Authority.new()
        self._tasks: list[Future] = []
        self._news: SimpleQueue[dict[str, Any]] = SimpleQueue()

    def run(self, observe: Callable[[Progress], None]) -> tuple[RunRecord, Model | None]:
        client, called_off = self._client, Event(self._name, self._client)
        client.subscribe_topic(self._name, lambda event: self._news.put(event[1]))
        try:
            self._start(0, Hosting(job_tables(self.job), self.blueprint, self._certs(COORDINATOR)))
            seen = self._follow(observe)
            record, model = self._tasks[0].result()
            for progress in record.history:  # news travels apart from the result, and may be late
                if progress.iteration > seen:
                    observe(progress)
            return record, model_from_bytes(model) if model else None
        finally:
            client.unsubscribe_topic(self._name)
            if not all(task.done() for task in self._tasks):
                called_off.set()  # Dask cannot cancel a task that has begun
                client.cancel(self._tasks)

    def _follow(self, observe: Callable[[Progress], None]) -> int:
        """Until every task has ended. Gives the last iteration that was observed."""
        seen = -1
        while not all(task.done() for task in self._tasks):
            try:
                news = self._news.get(timeout=_POLL_SECONDS)
            except Empty:
                news = {}
            if "address" in news:
                for rank in range(1, len(self._shards)):
                    self._start(rank, news["address"])
            elif "progress" in news:
                observe(progress := msgspec.json.decode(news["progress"], type=Progress))
                seen = progress.iteration
            else:
                self._check()
        self._check()
        return seen

    def _check(self) -> None:
        alive = self._client.nthreads()
        for shard, task in zip(self._shards, self._tasks, strict=False):
            if task.status == "error":
                raise task.exception()
            # Its task may run on no other worker, so Dask would wait for ever.
            if task.status != "finished" and shard.worker not in alive:
                raise RunError(
                    f"The Dask worker {shard.worker} was lost during the fit, with its rows. "
                    "Call solve again: Dask then computes them anew, if it knows how."
                )

    def _start(self, rank: int, coordinator: str | Hosting) -> None:
        shard, name = self._shards[rank], self.blueprint.names[rank]
        certs = self._certs(Holder(Role.AGENT, name))
        assignment = Assignment(self._name, name, certs, self._plugins, coordinator)
        task = self._client.submit(
            work, assignment, shard.X, shard.y, key=f"{self._name}-{rank}", workers=[shard.worker]
        )
        task.add_done_callback(lambda _: self._news.put({}))
        self._tasks.append(task)

    def _certs(self, holder: Holder) -> dict[str, bytes]:
        return self._authority.issue(holder, datetime.now(UTC) + _CERTIFICATE_LIFE)
