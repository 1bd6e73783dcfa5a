"""All that is wrong with a file as one refusal, which ends with the flags that get past it."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from peeropt_core.data.column_ref import ColumnRef
from peeropt_core.errors import InputError

_MOST_LISTED = 25
HAS_GAPS = "has missing values"  # as `Finding.redacted`


class Flag(NamedTuple):
    """A flag of the command line. It has the name of its key in [data]."""

    name: str
    value: str


@dataclass(frozen=True)
class Finding:
    """One thing that is wrong. It reads "line 3, column 'age': 'old' is not a number."."""

    column: str  # its title, or "" for a target that was given apart
    problem: str
    advice: str
    redacted: str  # the problem, without a cell or a count
    row: str = ""
    remedy: Flag | None = None
    # A finding that refuses no file by itself is listed along with those that do.
    decisive: bool = True

    def __str__(self) -> str:
        place = ", ".join(filter(None, (self.row, self.column)))
        return f"{place}: {self.problem}."


def excluding(column: ColumnRef) -> Flag:
    return Flag("exclude", column.key)


def refusal(source: str, findings: Sequence[Finding], *, flags: bool = True) -> InputError:
    """`flags` is false for new rows, whose columns are the model's and cannot be chosen."""
    listed = findings[:_MOST_LISTED]
    if len(findings) == 1:
        message = f"{source}, {findings[0]} {findings[0].advice}"
    else:
        lines = [f"{each}" if flags and each.remedy else f"{each} {each.advice}" for each in listed]
        if len(findings) > len(listed):
            lines.append(f"and {len(findings) - len(listed):,} more.")
        message = "\n  ".join([f"{source} has {len(findings):,} problems:", *lines])
    if flags and (paste := _paste(findings)):
        rest = "" if all(each.remedy for each in findings) else " once the rest is corrected"
        message += f"\nTo go on{rest}, add these flags, or the same keys to a job's [data]:"
        message += f"\n  {paste}"
    reasons = (f"{each.column or 'the target'} {each.redacted}" for each in listed if each.decisive)
    redacted = f"In the data, {'; '.join(reasons)}."
    if any(each.redacted == HAS_GAPS for each in listed):  # the flags would tell how many there are
        redacted += ' Set data.missing, for instance to "drop".'
    return InputError(message, redacted)


def _paste(findings: Sequence[Finding]) -> str:
    values: dict[str, dict[str, None]] = {"exclude": {}, "categorical": {}, "missing": {}}
    for finding in findings:
        if finding.remedy:
            values[finding.remedy.name][finding.remedy.value] = None
    given = {name: ",".join(listed) for name, listed in values.items() if listed}
    return " ".join(f"--{name} {shlex.quote(text)}" for name, text in given.items())
