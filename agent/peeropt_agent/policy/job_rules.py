"""The rules that a job can break whatever the data."""

from collections.abc import Iterator

from peeropt_agent.policy.refusal import Breach
from peeropt_agent.policy.spec import Policy
from peeropt_core.algorithms.selection import check_masks
from peeropt_core.data.categories import quote
from peeropt_core.data.raw_columns import is_index
from peeropt_core.data.spec import READING_KEYS, ReadingSpec
from peeropt_core.errors import InputError
from peeropt_core.job.spec import Job


def analyst_breaches(policy: Policy, analyst: str | None) -> Iterator[Breach]:
    if policy.analysts is not None and analyst not in policy.analysts:
        who = "no known analyst" if analyst is None else quote(analyst)
        yield Breach("analysts", f"it comes from {who}")


def job_breaches(
    policy: Policy, reading: ReadingSpec, job: Job, agents: int | None
) -> Iterator[Breach]:
    """`reading` holds the operator's reading keys, which replace the job's."""
    for key in READING_KEYS:
        if getattr(job.data, key) is not None and getattr(reading, key) is None:
            yield Breach("reading", f"it sets data.{key}, which only the site's operator may")
    for column in job.data.named_columns():
        # An index counts only the columns that the policy shows.
        if not is_index(column) and (rule := policy.rule_against(str(column))):
            yield Breach(rule, f"it uses column {quote(str(column))}")
    if policy.masked:
        try:
            check_masks(job.with_masks(), agents)
        except InputError as error:
            yield Breach("masked", str(error))
