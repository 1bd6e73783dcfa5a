"""Standing services in the simulated world, where a scenario plays the analyst."""

import asyncio
from random import Random

from peeropt.faults.simulated.clock import VirtualLoop
from peeropt.faults.simulated.network import COORDINATOR
from peeropt.faults.simulated.queue_world import QueueWorld
from peeropt.services.analyst_client import Watcher, submission_of
from peeropt_core.job.spec import parse_job
from tests.support.simulation import SIZES, make_shards, plan_of

SITES = ("Bonn", "Oslo", "Rome")
PLAN = plan_of(make_shards(sizes=SIZES[:3]), problem={"loss": "squared"}, network={"names": SITES})
ENDLESS = {
    "algorithm": {"name": "dgd"},
    "stop": {"tolerance": 0, "max_iterations": 10**9, "check_every": 5},
}


def submission(token=None, **sections):
    return submission_of(parse_job({"problem": {"loss": "squared"}, **sections}), token)


class Study(QueueWorld):
    def __init__(self, scenario):
        super().__init__(PLAN, Random(0))
        self._scenario = scenario

    async def _analyse(self, client):
        self.client = client
        await asyncio.sleep(3)  # all sites have connected by then
        await self._scenario(self)
        self._conclude(None, None)

    async def submit(self, **sections):
        return (await self.client.submit(submission(**sections))).id

    async def outcome(self, job_id):
        return (await self.client.follow(job_id, Watcher())).job

    async def status(self, job_id):
        return next(job for job in (await self.client.queue()).jobs if job.id == job_id)

    def node(self, name):
        return COORDINATOR if name == "hub" else SITES.index(name)

    def stop(self, name):
        self.kill(self.hosts[self.node(name)])

    def files(self, name):
        return sorted(self.disks[self.node(name)].files)


def play(scenario):
    """As a decorator, it runs the coroutine at once."""

    async def in_world():
        await Study(scenario).run()

    with asyncio.Runner(loop_factory=VirtualLoop) as runner:
        runner.run(in_world())
