"""A coordinator and its agents in this process, talking gRPC over loopback sockets."""

import asyncio
from contextlib import asynccontextmanager

from peeropt.deploy.certificate_folder import CertificateFolder, holders_called
from peeropt_agent.agent import Agent
from peeropt_agent.config import AgentConfig, Environment
from peeropt_coordinator.coordinator import Coordinator
from peeropt_core.atomic_files import DiskFolder
from peeropt_core.models.fitted import model_from_bytes
from peeropt_proto.grpc_transport import GrpcTransport
from peeropt_proto.tls.credentials import read_credentials
from peeropt_proto.tls.identity import Holder
from peeropt_proto.tls.signatures import CertificateSigner
from peeropt_proto.trust import Trust

SECRET = "for this test"


class Cluster:
    def __init__(self):
        self.addresses, self.agents, self.tasks = {}, {}, []
        self._held, self.release = asyncio.Semaphore(0), asyncio.Event()

    async def hold(self, iteration):
        self._held.release()
        await self.release.wait()

    async def all_held(self):
        for _ in self.agents:
            await self._held.acquire()

    async def finish(self):
        self.release.set()
        (outcome, model), *_ = await asyncio.gather(*self.tasks)
        return outcome, model and model_from_bytes(model)


@asynccontextmanager
async def cluster(
    plan,
    folder,
    marks=(),
    wrap=lambda transport: transport,
    *,
    wrap_coordinator=lambda transport: transport,
    relay=False,
    settings=lambda rank: {},
    tls=False,
    sign=lambda signer: signer,
):
    """`settings` gives fields of an agent's config. Certificates go to `folder`/certs."""
    running, certs = Cluster(), CertificateFolder(folder / "certs")
    if tls:
        certs.issue(holders_called(list(plan.tables())), days=1)

    def credentials(name):
        return read_credentials(certs.folder(Holder.listening(name)))

    def transport(name):
        return GrpcTransport(Trust(credentials=credentials(name)) if tls else Trust(secret=SECRET))

    running.coordinator = Coordinator(
        plan.job,
        plan.blueprint,
        DiskFolder(folder / "c"),
        wrap_coordinator(transport(None)),
        relay=relay,
    )
    address = asyncio.get_running_loop().create_future()
    running.tasks.append(
        asyncio.create_task(running.coordinator.run("127.0.0.1:0", address.set_result))
    )
    running.address = await address
    for rank, (name, table) in enumerate(plan.tables().items()):
        env = Environment(
            wrap(transport(name)),
            DiskFolder(folder / str(rank)),
            on_listening=lambda bound, rank=rank: running.addresses.update({rank: bound}),
            marks=marks,
            hold=running.hold,
            signer=sign(CertificateSigner(credentials(name))) if tls else None,
        )
        agent = running.agents[rank] = Agent(
            AgentConfig(name, running.address, lambda *_, t=table: t, **settings(rank)), env
        )
        running.tasks.append(asyncio.create_task(agent.run()))
    try:
        yield running
    finally:
        for task in running.tasks:
            task.cancel()
        await asyncio.wait(running.tasks)


def over_sockets(plan, folder, **how):
    async def run():
        async with cluster(plan, folder, **how) as running:
            return await running.finish()

    return asyncio.run(run())
