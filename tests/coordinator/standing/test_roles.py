"""Who may do what at a standing coordinator, over real sockets under mutual TLS."""

import asyncio

import pytest

from peeropt.deploy.certificate_folder import CertificateFolder, holders_called
from peeropt.faults.simulated.queue_world import write_record
from peeropt.services.analyst_client import AnalystClient, Watcher
from peeropt.services.trust import trust_of
from peeropt_agent import job_admission
from peeropt_agent.agent import Agent
from peeropt_agent.config import AgentConfig, Environment
from peeropt_agent.standing_agent import StandingAgent
from peeropt_coordinator.coordinator import Coordinator
from peeropt_coordinator.standing.standing_coordinator import StandingCoordinator
from peeropt_core.atomic_files import DiskFolder
from peeropt_core.errors import InputError
from peeropt_proto.first_completed import first_completed
from peeropt_proto.grpc_transport import GrpcTransport
from tests.support.standing_world import PLAN, submission


class Parties:
    def __init__(self, folder):
        self.folder = folder
        CertificateFolder(folder).issue(holders_called(["Bonn"], ["Ana", "Ben", "Bonn"]), days=1)

    def transport(self, who):
        return GrpcTransport(trust_of(self.folder / who, insecure=False))

    def client(self, who):
        return AnalystClient(self.transport(who), self.address, wait=60)

    def agent(self, kind, who):
        config = AgentConfig("Bonn", self.address, lambda *_: PLAN.shards[0], listen=None)
        return kind(
            config, Environment(self.transport(who), DiskFolder(self.folder / "site"))
        ).run()

    def play(self, scenario, *, standing=True):
        async def main():
            folder, transport = DiskFolder(self.folder / "hub"), self.transport("coordinator")
            if standing:
                hub = StandingCoordinator(folder, transport, write_record)
            else:
                hub = Coordinator(PLAN.job, PLAN.blueprint, folder, transport)
            listening = asyncio.get_running_loop().create_future()

            async def visit():
                self.address = await listening
                await scenario()

            await first_completed(hub.run("127.0.0.1:0", listening.set_result), visit())

        asyncio.run(main())


@pytest.fixture
def parties(tmp_path):
    return Parties(tmp_path)


def test_an_agent_cannot_submit_and_an_analyst_cannot_stand_by(parties):
    @parties.play
    async def scenario():
        with pytest.raises(InputError, match="only an analyst's"):
            await parties.client("agents/Bonn").submit(submission(network={"agents": 1}))
        with pytest.raises(InputError, match="certificate is not for the name"):
            await parties.agent(StandingAgent, "analysts/Bonn")


def test_a_job_is_its_analysts_and_the_site_learns_whose_it_is(parties, monkeypatch):
    heard = []

    def admit(config, folder, welcome, *rest):
        heard.append((welcome.job_id, welcome.analyst))
        return job_admission.admit(config, folder, welcome, *rest)

    monkeypatch.setattr("peeropt_agent.agent.admit", admit)

    @parties.play
    async def scenario():
        ana, ben = parties.client("analysts/Ana"), parties.client("analysts/Ben")
        job = await ana.submit(submission("same", network={"agents": 1}))
        assert [each.analyst for each in (await ben.queue()).jobs] == ["Ana"]
        for request in (ben.cancel(job.id), ben.follow(job.id, Watcher())):
            with pytest.raises(InputError, match="another analyst"):
                await request
        site = parties.agent(StandingAgent, "agents/Bonn")
        assert (await first_completed(site, ana.follow(job.id, Watcher()))).job.state == "converged"
        bens = await ben.submit(submission("same", network={"agents": 2}))
        operator = parties.client("coordinator")
        assert (bens.id, (await operator.cancel(bens.id)).state) == (2, "stopped")
        with pytest.raises(InputError, match="only an analyst's"):
            await operator.follow(job.id, Watcher())

    assert heard == [(1, "Ana")]


@pytest.mark.parametrize(
    ("standing", "kind", "remedy"),
    [(True, Agent, "Give the agent --serve"), (False, StandingAgent, "without --serve")],
)
def test_an_agent_of_the_other_kind_is_told_what_to_change(parties, standing, kind, remedy):
    async def scenario():
        with pytest.raises(InputError, match=remedy):
            await parties.agent(kind, "agents/Bonn")

    parties.play(scenario, standing=standing)
