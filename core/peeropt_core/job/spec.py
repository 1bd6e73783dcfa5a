"""The job: what to fit, on which network, by which method, and when to stop."""

import hashlib
from collections.abc import Mapping
from typing import Any

import msgspec

from peeropt_core.data.spec import DataSpec
from peeropt_core.errors import InputError, unknown
from peeropt_core.format_versions import check_format
from peeropt_core.graphs.spec import NetworkSpec
from peeropt_core.job.data_rules import problem_for
from peeropt_core.job.faults import Fault, Recovery
from peeropt_core.job.problem_spec import ProblemSpec
from peeropt_core.job_section import (
    Count,
    NonNegative,
    Section,
    fields_of,
    parse_section,
    section_table,
)

FORMAT = 1

_SECTIONS = ("data", "problem", "network", "algorithm", "stop", "recovery", "privacy")
_KEYS = ("format", "seed", *_SECTIONS, "faults")


class StopSpec(Section, frozen=True):
    tolerance: NonNegative | None = None
    max_iterations: Count | None = None
    check_every: Count | None = None
    refine: bool | None = None


class PrivacySpec(Section, frozen=True):
    masked: bool = False  # no agent's own term of a sum leaves it in the clear


class AlgorithmSpec(msgspec.Struct, frozen=True):
    """The options depend on the name, so `algorithms.selection.settle` checks them."""

    name: str = "auto"
    options: dict[str, Any] = {}


class Job(msgspec.Struct, frozen=True, kw_only=True):
    seed: int = 0
    data: DataSpec = DataSpec()
    problem: ProblemSpec
    network: NetworkSpec = NetworkSpec()
    algorithm: AlgorithmSpec = msgspec.field(default_factory=AlgorithmSpec)
    stop: StopSpec = StopSpec()
    recovery: Recovery = Recovery()
    privacy: PrivacySpec = PrivacySpec()
    faults: tuple[Fault, ...] = ()

    @property
    def agents(self) -> int | None:
        """How many the job names outright. A graph may give the number instead."""
        return len(self.data.shards) if self.data.shards else self.network.agents

    def with_masks(self) -> "Job":
        return msgspec.structs.replace(self, privacy=PrivacySpec(masked=True))

    def with_value(self, key: str, value: float) -> "Job":
        return msgspec.structs.replace(self, problem=self.problem.with_value(key, value))

    def digest(self) -> str:
        """Identifies what decides the iterates, wherever the files lie and however long it runs."""
        data = self.data.without_paths()
        # Defaults are left out, so that a key added later does not disown old checkpoints.
        tables = [_changed_keys(section) for section in (data, self.problem)]
        if self.privacy.masked:  # masked sums round differently
            tables.append(_changed_keys(self.privacy))
        essence = msgspec.json.encode([self.seed, tables, self.algorithm], order="sorted")
        return hashlib.sha256(essence).hexdigest()[:16]


def _changed_keys(section: Section) -> dict[str, Any]:
    values = {f.name: (getattr(section, f.name), f.default) for f in fields_of(type(section))}
    return {key: value for key, (value, default) in values.items() if value != default}


def parse_job(tables: Mapping[str, Any]) -> Job:
    check_format(tables.get("format", FORMAT), FORMAT, "The job")
    for key in tables:
        if key not in _KEYS:
            raise unknown("section or key", key, _KEYS)
    seed = tables.get("seed", 0)
    if type(seed) is not int or not 0 <= seed < 1 << 63:
        raise InputError(f"seed must be a whole number from 0 to 2^63 - 1, not {seed!r}.")
    algorithm, faults = tables.get("algorithm", {}), tables.get("faults", [])
    if not isinstance(algorithm, Mapping) or not isinstance(algorithm.get("name", ""), str):
        raise InputError('Give the algorithm as a section: [algorithm], then name = "…".')
    if not isinstance(faults, list | tuple):
        raise InputError("Give each fault under its own [[faults]], with double brackets.")
    problem = tables.get("problem", {})
    if isinstance(problem, Mapping) and not problem:
        raise InputError("No loss is named. Give one, such as squared or logistic.")
    options = dict(algorithm)
    data = parse_section(DataSpec, tables.get("data", {}), "data")
    job = Job(
        seed=seed,
        data=data,
        problem=problem_for(data, parse_section(ProblemSpec, problem, "problem")),
        network=parse_section(NetworkSpec, tables.get("network", {}), "network"),
        algorithm=AlgorithmSpec(options.pop("name", "auto"), options),
        stop=parse_section(StopSpec, tables.get("stop", {}), "stop"),
        recovery=parse_section(Recovery, tables.get("recovery", {}), "recovery"),
        privacy=parse_section(PrivacySpec, tables.get("privacy", {}), "privacy"),
        faults=tuple(parse_section(Fault, fault, "faults") for fault in faults),
    )
    if job.network.agents not in (None, job.agents):
        raise InputError(
            f"network.agents is {job.network.agents}, but data.shards lists {job.agents} files."
        )
    return job


def job_tables(job: Job) -> dict[str, Any]:
    """The inverse of `parse_job`."""
    tables: dict[str, Any] = {"format": FORMAT, "seed": job.seed}
    for name in ("data", "problem", "network", "stop", "recovery"):
        tables[name] = section_table(getattr(job, name))
    tables["algorithm"] = {"name": job.algorithm.name, **job.algorithm.options}
    if job.privacy.masked:
        tables["privacy"] = section_table(job.privacy)
    if job.faults:
        tables["faults"] = [section_table(fault) for fault in job.faults]
    return tables


def job_toml(job: Job) -> str:
    import tomli_w

    return tomli_w.dumps(job_tables(job))
