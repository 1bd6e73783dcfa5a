"""Reading a site's file as if it had only the columns that the policy shows."""

from pathlib import Path

from peeropt_agent.policy.refusal import Breach, Refusal
from peeropt_agent.policy.spec import Policy
from peeropt_core.data.categories import name_key, quote
from peeropt_core.data.read import read_table
from peeropt_core.data.spec import DataSpec, Task
from peeropt_core.data.table import Table
from peeropt_core.errors import InputError

_MISMATCH = "its policy does not match its file; see its log"


def read_shown(policy: Policy, path: Path, spec: DataSpec, task: Task) -> Table:
    """As `read_table`. A file in which the hidden columns cannot be told is not used at all."""
    met: set[str] = set()

    def shows(name: str) -> bool:
        met.add(name_key(name))
        return policy.shows(name)

    try:
        table = read_table(path, spec, task, shows)
    finally:  # before any other error, which could name the column that was meant to be hidden
        if met and (absent := [name for name in policy.hidden if name_key(name) not in met]):
            raise InputError(
                f"The policy hides the column {quote(absent[0])}, but {path} has no such column. "
                "Correct the policy: a column that was renamed would not be hidden.",
                _MISMATCH,
            )
    if policy.limits_columns and not met:
        _check_prepared(policy, table)
    return table


def _check_prepared(policy: Policy, table: Table) -> None:
    """A shard or a LIBSVM file has its columns' roles already, so none can be left out."""
    if table.names is None:
        raise InputError(
            f"The policy lists columns by name, but those of {table.source} have none. "
            "Give the file a header, or the agent data.names.",
            _MISMATCH,
        )
    for name in table.columns_in_use:
        if rule := policy.rule_against(name):
            raise Refusal(policy, [Breach(rule, "the site's shard has a column that is not shown")])
