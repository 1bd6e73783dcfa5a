import msgspec
import pytest

from peeropt_coordinator.journal import FORMAT, AgentRecord, Journal
from peeropt_coordinator.roster import Connection
from peeropt_core.data.schema_agreement import summarize
from tests.support.simulation import SIZES, make_shards, plan_of


class Begun:
    """The journal of three agents in era 2, and a way to make their connections."""

    def __init__(self, **sections):
        plan = plan_of(make_shards(sizes=SIZES[:3]), problem={"loss": "squared"}, **sections)
        self.job = job = plan.job
        self.journal = Journal(FORMAT, 1, job.digest(), plan.blueprint, epoch=2, era=2)
        for rank, (name, table) in enumerate(plan.tables().items()):
            summary = summarize(table, job.data, job.problem.task)
            self.journal.agents[rank] = AgentRecord(name, f"token-{rank}", "127.0.0.1:1", summary)
            self.journal.members.append(rank)

    def connection(self, rank, **changes):
        record = msgspec.structs.asdict(self.journal.agents[rank])
        return Connection(**record | changes, send=None, hang_up=None)


@pytest.fixture
def begun():
    return Begun
