"""Agents that come and go before a run begins, over real sockets."""

import asyncio
from contextlib import asynccontextmanager
from functools import partial

import pytest

from peeropt.services.status import ask, status_lines
from peeropt.web.document import document
from peeropt.web.page_data import page_of_view
from peeropt_agent.agent import Agent
from peeropt_agent.config import AgentConfig, Environment
from peeropt_coordinator.coordinator import Coordinator
from peeropt_core.atomic_files import DiskFolder
from peeropt_core.errors import InputError
from peeropt_core.models.fitted import model_from_bytes
from peeropt_proto.grpc_transport import GrpcTransport
from peeropt_proto.trust import Trust
from tests.support.simulation import make_shards, plan_of

PLAN = plan_of(
    make_shards("logistic")[:3],
    problem={"loss": "logistic", "constraint": "l1-ball", "radius": 2.0},
    network={"topology": "line"},
    algorithm={"name": "dstofw"},
    stop={"tolerance": 0, "max_iterations": 10},
)
TABLES = list(PLAN.tables().values())


class Hub:
    def __init__(self, folder):
        self.folder, self.transport, self.tasks = folder, GrpcTransport(Trust()), []
        state = DiskFolder(folder / "hub")
        self.coordinator = Coordinator(PLAN.job, PLAN.blueprint, state, self.transport)

    def start(self, name, load, **config):
        env = Environment(self.transport, DiskFolder(self.folder / name))
        agent = Agent(AgentConfig(name, self.address, load, **config), env)
        self.tasks.append(asyncio.create_task(agent.run()))
        return self.tasks[-1]

    async def until(self, holds):
        while not holds(self.coordinator.view()):
            await asyncio.sleep(0.01)


@asynccontextmanager
async def listening(folder):
    hub, address = Hub(folder), asyncio.get_running_loop().create_future()
    hub.tasks.append(asyncio.create_task(hub.coordinator.run("127.0.0.1:0", address.set_result)))
    hub.address = await address
    try:
        yield hub
    finally:
        for task in hub.tasks:
            task.cancel()
        await asyncio.gather(*hub.tasks, return_exceptions=True)


@pytest.mark.parametrize("divided", [False, True])
def test_a_stochastic_run_does_not_depend_on_who_arrives_first(tmp_path, divided):
    readings = []

    def load(own, job, rank, agents):
        readings.append(own)
        return TABLES[rank if divided else own]

    async def scenario():
        async with listening(tmp_path) as hub:
            for name, own in (("Rome", 2), ("Bonn", 0), ("Oslo", 1)):
                hub.start(name, partial(load, own), rows_follow_rank=divided)
                await hub.until(lambda view, name=name: name in {a.name for a in view.agents})
            return (await asyncio.gather(*hub.tasks))[0]

    record, model = asyncio.run(scenario())
    assert record.names == {0: "Bonn", 1: "Oslo", 2: "Rome"}
    assert len(readings) == (5 if divided else 3)
    assert model_from_bytes(model).coef == pytest.approx(PLAN.simulate()[1].coef, abs=1e-12)


def bad_cell(job, rank, agents):
    raise InputError("Line 3 holds 'Ada Lovelace'.")


def test_a_departure_stays_in_view_when_another_arrives_and_quotes_no_data(tmp_path):
    async def scenario():
        async with listening(tmp_path) as hub:
            with pytest.raises(InputError):
                await hub.start("Oslo", bad_cell)
            hub.start("Rome", lambda *_: TABLES[1])
            await hub.until(lambda view: "Rome" in {agent.name for agent in view.agents})
            return await ask(hub.address, Trust())

    view = asyncio.run(scenario())
    reason = "it cannot use its data"
    status, page = "\n".join(status_lines(view)), document(page_of_view(view), live=True)
    assert f"Oslo     missing   {reason}" in status
    assert f"Oslo has left: {reason}" in page and f"Oslo is expected: {reason}" in page
    assert "Lovelace" not in status + page
