"""The policy file."""

from pathlib import Path

from peeropt_core.data.categories import name_key
from peeropt_core.errors import InputError
from peeropt_core.format_versions import check_format
from peeropt_core.job.toml_file import read_toml
from peeropt_core.job_section import Count, Positive, Section, parse_section

FORMAT = 1


class Policy(Section, frozen=True):
    """What a site refuses. None stands for all columns, or all analysts."""

    columns: tuple[str, ...] | None = None
    hidden: tuple[str, ...] = ()
    min_rows: Count = 10
    min_count: Count = 3
    max_categories: Count = 40
    max_terms_per_row: Positive = 0.33
    masked: bool = True
    analysts: tuple[str, ...] | None = None

    @property
    def limits_columns(self) -> bool:
        return self.columns is not None or bool(self.hidden)

    def rule_against(self, column: str) -> str | None:
        """The key that keeps jobs from this column, if one does."""
        key = name_key(column)
        if key in map(name_key, self.hidden):
            return "hidden"
        return None if self.columns is None or key in map(name_key, self.columns) else "columns"

    def shows(self, column: str) -> bool:
        return self.rule_against(column) is None


def read_policy(path: Path) -> Policy:
    keys = read_toml(path)
    check_format(keys.pop("format", FORMAT), FORMAT, str(path))
    try:
        return parse_section(Policy, keys, "policy")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
