"""A site's data file with what its operator says about it: the reading keys and the policy."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from peeropt_agent.policy.spec import Policy
from peeropt_agent.policy.visible_columns import read_shown
from peeropt_core.data.read import read_table
from peeropt_core.data.spec import READING_KEYS, ReadingSpec
from peeropt_core.data.table import Table
from peeropt_core.errors import InputError
from peeropt_core.job.spec import Job
from peeropt_core.job.toml_file import override
from peeropt_core.job_section import parse_section


@dataclass(frozen=True)
class SiteFile:
    path: Path
    reading: ReadingSpec
    policy: Policy | None

    def __post_init__(self) -> None:
        if not self.path.exists():
            raise InputError(f"Cannot read --data: there is no file {self.path}.")

    def read(self, job: Job) -> Table:
        spec, task = job.data.read_as(self.reading), job.problem.task
        if self.policy is None:
            return read_table(self.path, spec, task)
        return read_shown(self.policy, self.path, spec, task)


def reading_keys(settings: Sequence[str]) -> ReadingSpec:
    """From the "data.KEY=VALUE" settings of a site's own flags."""
    allowed = [f"data.{key}" for key in READING_KEYS]
    for setting in settings:
        if (name := setting.partition("=")[0].strip()) not in allowed:
            raise InputError(
                f"A site sets only how its file is read, and {name!r} is for the job to set. "
                f"Choose from {', '.join(allowed)}."
            )
    return parse_section(ReadingSpec, override({}, settings).get("data", {}), "data")
