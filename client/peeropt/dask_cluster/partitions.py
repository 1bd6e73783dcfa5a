"""Finding which worker holds which partitions of a Dask array or frame."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import dask
from distributed import Client, Future, wait

from peeropt_core.errors import InputError, RunError


@dataclass(frozen=True)
class WorkerShard:
    """The partitions on one worker, in their order. `y` is empty where X holds the target."""

    worker: str
    X: list[Future]
    y: list[Future]


def worker_shards(client: Client, X: Any, y: Any) -> list[WorkerShard]:
    """Compute the partitions, and group them by worker. Only their lengths come to the client."""
    if not dask.is_dask_collection(X) or not (y is None or dask.is_dask_collection(y)):
        raise InputError("With client, give the data and y as Dask arrays or frames.")
    if hasattr(X, "rechunk") and X.ndim == 2:
        X = X.rechunk({1: -1})  # a row must be whole on one worker
    features, lengths = _computed(client, X)
    targets: list[Future] = []
    if y is not None:
        if hasattr(y, "rechunk") and y.shape[0] == sum(lengths):
            y = y.rechunk({0: tuple(lengths)})
        targets, target_lengths = _computed(client, y)
        if target_lengths != lengths:
            raise InputError(
                f"The data has {sum(lengths):,} rows in {len(lengths)} partitions, and y has "
                f"{sum(target_lengths):,} in {len(target_lengths)}. Partition them alike."
            )
    holders, by_worker = client.who_has(features), defaultdict(list)
    for index, part in enumerate(features):
        if lengths[index] and holders[part.key]:
            by_worker[min(holders[part.key])].append(index)
        elif lengths[index]:
            raise RunError("A Dask worker was lost with some of the rows. Call solve again.")
    if not by_worker:
        raise InputError("The data has no rows.")
    return [
        WorkerShard(worker, [features[i] for i in own], [targets[i] for i in own if targets])
        for worker, own in by_worker.items()
    ]


def _computed(client: Client, collection: Any) -> tuple[list[Future], list[int]]:
    parts = client.persist(collection).to_delayed(optimize_graph=False)
    futures = client.compute(list(getattr(parts, "flat", parts)), optimize_graph=False)
    wait(futures)
    return futures, client.gather(client.map(_rows, futures))


def _rows(partition: Any) -> int:
    return int(partition.shape[0])
