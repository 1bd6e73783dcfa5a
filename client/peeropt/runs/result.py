"""A finished run, in memory."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import replace

from peeropt.summary.table import CoefficientTable
from peeropt_core.arrays import Array
from peeropt_core.data.table import Table
from peeropt_core.errors import InputError, RunError
from peeropt_core.graphs.blueprint import Blueprint
from peeropt_core.graphs.repair import one_way_links
from peeropt_core.job.spec import AlgorithmSpec, Job, job_toml
from peeropt_core.models.fitted import STOPPED_WARNING, LinearModel, Model, read_rows, rows_from
from peeropt_core.models.objective_model import ObjectiveModel
from peeropt_core.models.penalty_path import PenaltyPath
from peeropt_core.network import Purpose
from peeropt_core.run_records import Event, Progress, RunRecord, Status, is_masked
from peeropt_core.timing import Timing


@dataclass(frozen=True)
class SyncPoint:
    """A row of history.csv. Counts are of the whole network, from the start."""

    iteration: int
    seconds: float
    objective: float
    gap: float | None
    consensus_error: float
    messages: int
    bytes: int


@dataclass(frozen=True)
class Traffic:
    messages: int
    bytes: int


@dataclass(frozen=True)
class FaultReport:
    """What became of one of the job's [[faults]]."""

    kind: str
    target: str
    at: int
    seconds: float | None = None  # into the solve, when it fired
    healed_seconds: float | None = None
    recovery_seconds: float | None = None  # from the healing until the run moved again


@dataclass(frozen=True, kw_only=True)
class Figures:
    """The contents of result.json."""

    status: Status
    message: str | None = None
    warnings: tuple[str, ...] = ()  # about the model, such as separation or collinear columns
    algorithm: str
    iterations: int
    objective: float | None
    gap: float | None
    certificate: str | None
    stationarity: float | None = None  # where no gap is known: what the tolerance was held against
    consensus_error: float | None
    agents: int
    names: tuple[str, ...] = ()
    links: tuple[tuple[int, int], ...] = ()
    one_way_links: tuple[tuple[int, int], ...] = ()
    dead_links: tuple[tuple[int, int], ...] = ()
    relayed_links: tuple[tuple[int, int], ...] = ()
    lost_agents: tuple[int, ...] = ()
    missing_agents: tuple[int, ...] = ()
    recoveries: int = 0
    faults: tuple[FaultReport, ...] = ()
    unfired_faults: tuple[FaultReport, ...] = ()
    events: tuple[Event, ...] = ()
    messages: int
    bytes: int
    traffic: dict[str, Traffic] = field(default_factory=dict)
    row_gradients: int = 0
    seconds: float
    timing: tuple[Timing, ...] = ()  # by rank
    simulated: bool = False
    test: dict[str, float] | None = None


@dataclass(frozen=True, kw_only=True)
class Result(Figures):
    """A run's figures, history and model. docs/reference/python.md lists the fields."""

    job: str = field(repr=False)  # TOML, with every default and derived value filled in
    history: tuple[SyncPoint, ...] = field(repr=False)
    model: Model | None = field(repr=False)  # internal

    @property
    def coef(self) -> Array:
        """(features,), or (classes, features) for more than two classes; in the data's units.

        For a user's own objective it is x.
        """
        return self._of_features().coef

    @property
    def intercept(self) -> Array | float:
        model = self._fitted()
        intercept = np.asarray(0.0 if isinstance(model, ObjectiveModel) else model.intercept)
        return intercept if intercept.ndim else float(intercept)

    @property
    def feature_names(self) -> list[str]:
        return self._of_features().schema.feature_names()

    @property
    def classes(self) -> tuple[str, ...]:
        return self._fitted().schema.classes

    @property
    def path(self) -> PenaltyPath | None:
        """What cross-validation tried and chose, if the job said "cv"."""
        return self.model.path if isinstance(self.model, LinearModel) else None

    def summary(self) -> CoefficientTable:
        """The coefficients, with standard errors and goodness of fit where the fit has them."""
        return CoefficientTable.of(self._linear())

    def predict(self, X: Any, *, site: str | None = None, **columns: Any) -> Array:
        """Labels or means for an array, sparse matrix, data frame or file of new rows.

        Under site effects, `site` names the site whose intercept applies. `offset` and
        `exposure` give those columns as arrays, where X lacks them.
        """
        model = self._fitted() if site is None else self._linear().at_site(site)
        return model.predict(self._rows(X, None, columns))

    def predict_proba(self, X: Any, *, site: str | None = None, **columns: Any) -> Array:
        """A column for each of `classes`."""
        model = self._of_features() if site is None else self._linear().at_site(site)
        return model.probabilities(self._rows(X, None, columns))

    def score(self, X: Any, y: Any = None, **columns: Any) -> dict[str, float]:
        """The metrics of `test`, on these rows. `weights` and `event` may be arrays too."""
        return self._fitted().score(self._rows(X, y, columns))

    def _rows(self, X: Any, y: Any, columns: dict[str, Any]) -> Table:
        if self.status == "stopped":
            warnings.warn(STOPPED_WARNING, RuntimeWarning, stacklevel=3)
        if isinstance(X, str | os.PathLike):
            if columns:
                raise InputError(f"A file brings its own columns. Remove {min(columns)}.")
            if y is not None:
                warnings.warn("y is ignored, since a file brings its own target.", stacklevel=3)
            return read_rows(Path(X), self._fitted())
        return rows_from(X, self._fitted(), y, **columns)

    def _fitted(self) -> Model:
        if self.model is None:
            raise RunError(f"The run ended as {self.status} and has no model. {self.message or ''}")
        return self.model

    def _linear(self) -> LinearModel:
        if not isinstance(model := self._of_features(), LinearModel):
            raise InputError("An objective has no terms or site effects. Its parameters are coef.")
        return model

    def _of_features(self) -> LinearModel | ObjectiveModel:
        if not isinstance(model := self._fitted(), LinearModel | ObjectiveModel):
            raise InputError("A completed matrix has only factors. Use predict on pairs of ids.")
        return model


def result_of(
    job: Job,
    blueprint: Blueprint,
    record: RunRecord,
    model: Model | None,
    *,
    simulated: bool = False,
    faults: Sequence[FaultReport] = (),
) -> Result:
    cost = record.cost
    traffic = {p.name.lower(): Traffic(cost.messages[p], cost.bytes[p]) for p in Purpose}
    traffic["overhead"] = Traffic(record.overhead_messages, record.overhead_bytes)
    last = record.history[-1] if record.history else None
    ranks = range(max(blueprint.agents, max(record.names, default=0) + 1))
    return Result(
        status=record.ending.status,
        message=record.ending.message,
        warnings=record.ending.warnings,
        algorithm=job.algorithm.name,
        iterations=last.iteration if last else 0,
        objective=last.objective if last else None,
        gap=last.gap if last else None,
        certificate=last.certificate if last else None,
        stationarity=last.residual if last and last.gap is None else None,
        consensus_error=last.consensus_error if last else None,
        agents=len(record.names) or blueprint.agents,
        names=tuple(record.names.get(rank, blueprint.name(rank)) for rank in ranks),
        links=tuple(record.edges),
        one_way_links=one_way_links(blueprint, record.edges),
        dead_links=tuple(record.dead_links),
        relayed_links=tuple(record.relayed_links),
        lost_agents=tuple(record.lost),
        missing_agents=tuple(record.missing),
        recoveries=record.recoveries,
        faults=tuple(fault for fault in faults if fault.seconds is not None),
        unfired_faults=tuple(fault for fault in faults if fault.seconds is None),
        events=tuple(record.events),
        messages=sum(cost.messages),
        bytes=sum(cost.bytes),
        traffic=traffic,
        row_gradients=cost.row_gradients,
        seconds=record.seconds,
        timing=tuple(record.timing.get(rank, Timing()) for rank in ranks if record.timing),
        simulated=simulated,
        job=job_toml(_filled(job, blueprint, record)),
        history=history_of(record.history),
        model=model,
    )


def history_of(history: Sequence[Progress]) -> tuple[SyncPoint, ...]:
    return tuple(map(sync_point, history))


def sync_point(progress: Progress) -> SyncPoint:
    return SyncPoint(
        progress.iteration,
        progress.seconds,
        progress.objective,
        progress.gap,
        progress.consensus_error,
        sum(progress.cost.messages),
        sum(progress.cost.bytes),
    )


def _filled(job: Job, blueprint: Blueprint, record: RunRecord) -> Job:
    job = job.with_masks() if is_masked(record.events) else job
    network = replace(job.network, agents=blueprint.agents, topology=blueprint.topology)
    if any(event.kind == "restarted" for event in record.events):
        return replace(job, network=network)  # each set of members derived its own values
    options: dict[str, Any] = record.ending.options or job.algorithm.options
    return replace(
        job,
        network=network,
        algorithm=AlgorithmSpec(job.algorithm.name, options),
        stop=replace(job.stop, check_every=record.ending.check_every or job.stop.check_every),
    )
