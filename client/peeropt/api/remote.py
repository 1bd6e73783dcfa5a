"""`peeropt.connect`"""

import logging
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from peeropt.api.job_arguments import JobSource, PathLike, job_from, observer, warn_about
from peeropt.api.shorthand_keys import COLUMN_KEYS, KEYS
from peeropt.execution.execute import Choices
from peeropt.execution.remote_run import (
    DESCRIBING,
    client_for,
    describe_remotely,
    fetch_result,
    run_remotely,
    submit_remotely,
    wait_for,
)
from peeropt.plugins import load_plugins
from peeropt.runs.result import Result, SyncPoint
from peeropt.services.analyst_client import AnalystClient, Watcher
from peeropt_core.errors import InputError, unknown
from peeropt_core.job.spec import Job
from peeropt_core.problems.description.report import Description
from peeropt_core.queue_records import JobView

log = logging.getLogger("peeropt")


def connect(
    address: str,
    certs: PathLike | None = None,
    *,
    insecure: bool = False,
    proxy: str | None = None,
    wait: float = 900.0,
) -> "RemoteCoordinator":
    """A client of the coordinator that runs with --serve at HOST:PORT. Each call dials it anew.

    `certs` is an analyst's folder from `peeropt certs`, and `proxy` the URL of an HTTP proxy. A
    call that has reached the coordinator dials it again for `wait` seconds if it goes away.
    """
    folder = None if certs is None else Path(certs)
    return RemoteCoordinator(client_for(address, folder, insecure, proxy, wait))


class RemoteCoordinator:
    """Runs jobs on the sites of a standing coordinator. Get one from `peeropt.connect`."""

    def __init__(self, client: AnalystClient) -> None:
        self._client = client

    def solve(
        self,
        job: JobSource = None,
        *,
        settings: Mapping[str, Any] | None = None,
        out: PathLike | None = None,
        overwrite: bool = False,
        plugins: Sequence[PathLike] = (),
        callback: Callable[[SyncPoint], None] | None = None,
        **keys: Any,
    ) -> Result:
        """Fit one model to the sites' data, with the options of `peeropt.solve`.

        `job` is the path of a .toml file or the same tables as a dictionary, and `keys` are `loss`,
        `l2`, `formula` and the like. Bad input, or a site's refusal, raises InputError.
        """
        choices = Choices(None if out is None else Path(out), overwrite=overwrite)
        watcher = Watcher(_log_waiting, observer(callback))
        result = run_remotely(self._client, _job(job, keys, settings, plugins), choices, watcher)
        warn_about(result)
        return result

    def describe(self, *, settings: Mapping[str, Any] | None = None, **keys: Any) -> Description:
        """The sites, their columns, and pooled counts, means, deviations and missing shares.

        `categorical` lists columns whose categories are counted too, and `exclude` leaves some out.
        """
        job = _job(DESCRIBING, keys, settings, ())
        return describe_remotely(self._client, job, Watcher(_log_waiting))

    def submit(
        self,
        job: JobSource = None,
        *,
        settings: Mapping[str, Any] | None = None,
        plugins: Sequence[PathLike] = (),
        **keys: Any,
    ) -> int:
        """Queue a job without waiting for it. Gives its id, for `fetch` and `cancel`."""
        return submit_remotely(self._client, _job(job, keys, settings, plugins))

    def fetch(self, job_id: int, *, out: PathLike | None = None, overwrite: bool = False) -> Result:
        """The result of one of your jobs, once it has ended."""
        choices = Choices(None if out is None else Path(out), overwrite=overwrite)
        result = fetch_result(self._client, job_id, choices, Watcher(_log_waiting))
        warn_about(result)
        return result

    def cancel(self, job_id: int) -> None:
        """Take one of your jobs out of the queue, or stop it at its next sync point."""
        wait_for(self._client.cancel(job_id))

    def jobs(self) -> tuple[JobView, ...]:
        """Everybody's, oldest first. Each has id, analyst, title, state, sites and message."""
        return wait_for(self._client.queue()).jobs


def _job(
    source: JobSource,
    keys: Mapping[str, Any],
    settings: Mapping[str, Any] | None,
    plugins: Sequence[PathLike],
) -> Job:
    is_file = isinstance(source, str | os.PathLike) and Path(source).suffix.lower() == ".toml"
    if not (source is None or is_file or isinstance(source, Mapping)):
        raise InputError("The sites hold the data. Give a .toml job, its tables, or only options.")
    known = KEYS | {name: f"data.{name}" for name in COLUMN_KEYS}
    if others := keys.keys() - known.keys():
        raise unknown("argument", min(others), known)
    load_plugins([os.fspath(plugin) for plugin in plugins])
    return job_from(source, {**{known[name]: keys[name] for name in keys}, **(settings or {})})


def _log_waiting(job: JobView) -> None:
    log.info("Job %d is %s. %s", job.id, job.state, job.message)
