"""What a policy says when it refuses a job: the rules and the columns, and never a value."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from peeropt_agent.policy.spec import Policy
from peeropt_core.errors import Declined

_MOST_LISTED = 12


@dataclass(frozen=True)
class Breach:
    rule: str  # a key of the policy, or "reading"
    text: str  # a clause, such as "column 'ward' has a category in too few rows"


class Refusal(Declined):
    def __init__(self, policy: Policy, breaches: Sequence[Breach]) -> None:
        self.rules = tuple(dict.fromkeys(breach.rule for breach in breaches))
        self.reasons = [
            f"{breach.text.rstrip('.')} (policy: {_setting(policy, breach.rule)})"
            for breach in breaches[:_MOST_LISTED]
        ]
        if len(breaches) > _MOST_LISTED:
            self.reasons.append(f"and {len(breaches) - _MOST_LISTED:,} more")
        super().__init__("; ".join(self.reasons) + ".")


def refuse(policy: Policy, breaches: Iterable[Breach]) -> None:
    """Raise a `Refusal` with all the breaches, if there are any."""
    if found := list(dict.fromkeys(breaches)):
        raise Refusal(policy, found)


def _setting(policy: Policy, rule: str) -> str:
    """A limit is told, so that an analyst can keep to it. The lists of names are not."""
    value = getattr(policy, rule, None)
    return f"{rule} = {str(value).lower()}" if isinstance(value, int | float) else rule
