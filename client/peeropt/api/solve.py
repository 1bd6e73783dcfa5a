"""`peeropt.solve`"""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

from peeropt.api.job_arguments import PathLike, job_from, observer, warn_about
from peeropt.api.shorthand_keys import COLUMN_KEYS, KEYS
from peeropt.execution.execute import Choices, run_plan
from peeropt.plugins import check_importable, load_plugins
from peeropt.runs.plan import make_plan
from peeropt.runs.result import Result, SyncPoint
from peeropt_core.data.in_memory import table_from, with_auxiliary
from peeropt_core.data.read import read_table
from peeropt_core.data.spec import AUXILIARY
from peeropt_core.data.table import Table
from peeropt_core.errors import InputError
from peeropt_core.job.spec import Job


def solve(
    data: Any,
    y: Any = None,
    *,
    loss: str | None = None,
    l1: float | Literal["cv"] | None = None,
    l2: float | Literal["cv"] | None = None,
    constraint: str | None = None,
    radius: float | Literal["cv"] | None = None,
    target: str | int | None = None,
    formula: str | None = None,
    names: Sequence[str] | None = None,
    exclude: Sequence[str | int] | None = None,
    categorical: Sequence[str | int] | None = None,
    missing: str | None = None,
    positive: Sequence[str | float] | None = None,
    weights: Any = None,
    offset: Any = None,
    exposure: Any = None,
    event: Any = None,
    test: PathLike | None = None,
    standardize: bool | None = None,
    agents: int | None = None,
    topology: str | None = None,
    algorithm: str | None = None,
    tolerance: float | None = None,
    max_iterations: int | None = None,
    settings: Mapping[str, Any] | None = None,
    simulate: bool = False,
    out: PathLike | None = None,
    overwrite: bool = False,
    resume: bool = False,
    plugins: Sequence[PathLike] = (),
    page: str | None = None,
    callback: Callable[[SyncPoint], None] | None = None,
    client: Any = None,
) -> Result:
    """Fit one model on a process for each agent, or with `simulate` in this process.

    `data` is one of:

    - an array, sparse matrix or data frame, with `y` or with a `target` column; or a data file.
      Its rows are divided among `agents`.
    - a list with one shard for each agent: an `(X, y)` tuple, a data frame or a file.
    - a job: the path of a .toml file, or the same tables as a dictionary.
    - with a Dask `client`, a Dask array or frame. Each worker that holds rows runs an agent.

    The arguments from `loss` to `max_iterations` are the job keys of those names. `settings` gives
    any other, as in `{"algorithm.step": 0.1}`. With `out`, the run folder is written there.
    For data in memory, `weights`, `offset`, `exposure` and `event` may also be arrays with a number
    for each row; with a list of shards, a list of such arrays.

    Bad input raises InputError. A run that diverges, fails or misses its tolerance warns, and says
    so in `Result.status`.
    """
    given = dict(locals())
    arrays = {role: given.pop(role) for role in AUXILIARY if _is_array(given[role])}
    shorthand = {key: given[name] for name, key in KEYS.items()}
    shorthand |= {f"data.{name}": given.get(name) for name in COLUMN_KEYS}
    modules = [os.fspath(plugin) for plugin in plugins]
    load_plugins(modules)
    described = isinstance(data, str | os.PathLike | Mapping)
    if y is not None and (described or _is_shard_list(data)):
        raise InputError("y goes with one array or data frame. Give each shard as a tuple (X, y).")
    if arrays and (described or client is not None):
        raise InputError(f"{min(arrays)} must name a column, unless the rows are in memory.")
    job = job_from(data if described else None, {**shorthand, **(settings or {})})
    if not simulate and not modules:
        check_importable(job)
    observe = observer(callback)
    choices = Choices(
        None if out is None else Path(out), simulate, resume, overwrite, modules, page
    )
    if client is None:
        plan = make_plan(job, None if described else _rows(data, y, arrays, job))
        result = run_plan(plan, choices, observe)
    else:
        from peeropt.dask_cluster.dask_run import run_on_dask

        result = run_on_dask(client, job, data, y, choices, observe)
    warn_about(result)
    return result


def _is_array(value: Any) -> bool:
    return hasattr(value, "__len__") and not isinstance(value, str)


def _is_shard_list(data: Any) -> bool:
    """As against a matrix written as a list of rows."""
    if not isinstance(data, list) or not data:
        return False
    first = data[0]
    if isinstance(first, tuple):
        return len(first) == 2 and _is_array(first[0])
    return isinstance(first, str | os.PathLike) or len(getattr(first, "shape", ())) == 2


def _rows(data: Any, y: Any, arrays: Mapping[str, Any], job: Job) -> Table | list[Table]:
    task = job.problem.task
    if not _is_shard_list(data):
        return with_auxiliary(table_from(data, y, task=task, spec=job.data), **arrays)
    for role, parts in arrays.items():
        if len(parts) != len(data) or any(isinstance(shard, str | os.PathLike) for shard in data):
            raise InputError(
                f"{role} must name a column, or list an array for each shard in memory."
            )

    def table(rank: int, shard: Any) -> Table:
        if isinstance(shard, str | os.PathLike):
            return read_table(Path(shard), job.data, task)
        X, y = shard if isinstance(shard, tuple) and len(shard) == 2 else (shard, None)
        rows = table_from(X, y, task=task, source=f"shard {rank}", spec=job.data)
        return with_auxiliary(rows, **{role: parts[rank] for role, parts in arrays.items()})

    return [table(rank, shard) for rank, shard in enumerate(data)]
