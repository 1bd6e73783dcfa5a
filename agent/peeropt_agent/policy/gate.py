"""Holding a job to the policy: before the site's outline leaves, and before each epoch's sums."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from peeropt_agent.policy import audit
from peeropt_agent.policy.description_rules import describable, tally_breaches
from peeropt_agent.policy.disclosure import Disclosure
from peeropt_agent.policy.job_rules import analyst_breaches, job_breaches
from peeropt_agent.policy.refusal import Breach, Refusal, refuse
from peeropt_agent.policy.spec import Policy
from peeropt_agent.policy.table_rules import table_breaches
from peeropt_agent.policy.term_rules import own_schema, term_breaches
from peeropt_core.data.missing import settle
from peeropt_core.data.schema_agreement import summarize
from peeropt_core.data.spec import ReadingSpec, Task
from peeropt_core.data.summary import Summary
from peeropt_core.data.table import Table
from peeropt_core.errors import InputError
from peeropt_core.job.spec import Job, job_tables
from peeropt_core.problems.base import Site
from peeropt_proto.v1 import coordinator_pb2 as pb

log = logging.getLogger("peeropt.agent")


@dataclass(frozen=True)
class Rules:
    """A policy, and the reading keys that the site's operator has set."""

    policy: Policy
    reading: ReadingSpec = field(default_factory=ReadingSpec)

    def vet(
        self, job: Job, agents: int | None, analyst: str | None, load: Callable[[], Table]
    ) -> tuple[Table, Summary]:
        """The site's rows and their summary, or a `Refusal`. Each stage lists all its breaches."""
        policy, task = self.policy, job.problem.task
        refuse(policy, analyst_breaches(policy, analyst))  # a stranger learns nothing more
        refuse(policy, job_breaches(policy, self.reading, job, agents))
        table = settle(load(), job.data)
        refuse(policy, table_breaches(policy, table, job))
        if task is Task.DESCRIPTION:
            table = describable(policy, table)
            return table, summarize(table, job.data, task)
        summary = summarize(table, job.data, task)
        refuse(policy, term_breaches(policy, table, job, own_schema(summary, job.data, task)))
        return table, summary

    def vet_epoch(self, site: Site) -> None:
        """The coordinator decides on the masks and the terms, so what it sent is checked too."""
        policy = self.policy
        if policy.masked and not site.job.privacy.masked:
            refuse(policy, [Breach("masked", "the coordinator has not turned masks on")])
        if site.job.problem.task is Task.DESCRIPTION:
            refuse(policy, tally_breaches(site.table, site.schema))
        else:
            refuse(policy, term_breaches(policy, site.table, site.job, site.schema))


@dataclass(frozen=True)
class Gate:
    """The rules with their audit log. Nothing passes before its line is on disk."""

    rules: Rules
    audit_log: audit.AuditLog

    def admit(
        self, welcome: pb.Welcome, job: Job, coordinator: str, load: Callable[[], Table]
    ) -> tuple[Table, Summary]:
        with self.noting_refusal(welcome, job):
            table, summary = self.rules.vet(job, welcome.agents, welcome.analyst or None, load)
        columns = table.columns_in_use if table.names else table.width
        entry = audit.Admitted(job_tables(job), columns, coordinator, Disclosure.of(summary))
        self.audit_log.append(_subject(welcome), entry)
        return table, summary

    def begin(self, welcome: pb.Welcome, site: Site, entry: audit.Began) -> None:
        with self.noting_refusal(welcome, site.job):
            self.rules.vet_epoch(site)
        self.audit_log.append(_subject(welcome), entry)

    @contextmanager
    def noting_refusal(self, welcome: pb.Welcome, job: Job | None) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            rules = error.rules if isinstance(error, Refusal) else ()
            tables = None if job is None else job_tables(job)
            self.note(welcome, audit.Refused(tables, rules, error.redacted))
            raise

    def note(self, welcome: pb.Welcome, entry: audit.AuditEntry) -> None:
        """For what has happened already, and cannot be held back."""
        try:
            self.audit_log.append(_subject(welcome), entry)
        except InputError as error:
            log.warning("%s", error)


def _subject(welcome: pb.Welcome) -> audit.AuditSubject:
    return audit.AuditSubject(f"{welcome.run:x}", welcome.job_id or None, welcome.analyst or None)
