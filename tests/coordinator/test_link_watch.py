"""A firewall that drops every packet between two sites, on a virtual clock."""

import asyncio
from random import Random

from peeropt.faults.simulated.clock import VirtualLoop
from peeropt.faults.simulated.world import World
from peeropt.services.status import status_lines
from tests.support.simulation import make_shards, plan_of

PLAN = plan_of(
    make_shards(sizes=(9, 9, 9)), problem={"loss": "squared"}, network={"topology": "line"}
)


def behind_a_firewall(watch, unlistening=()):
    async def run():
        world = World(PLAN, Random(0), unlistening)
        world.wires.blocked.update([(0, 1), (1, 0)])
        (outcome, _), seen = await asyncio.gather(world.run(), watch(world))
        return outcome, seen

    with asyncio.Runner(loop_factory=VirtualLoop) as runner:
        return runner.run(run())


def test_without_a_relay_the_link_is_reported_within_15_seconds_with_the_remedies(caplog):
    async def watch(world):
        await asyncio.sleep(15)
        logged = [r.message for r in caplog.records if r.name == "peeropt.coordinator"]
        return logged, status_lines(world.coordinator.view())

    outcome, (logged, status) = behind_a_firewall(watch)
    assert outcome.ending.status == "failed"
    for text in (logged[-1], status[-1]):
        assert text.startswith("agent-0 and agent-1 cannot reach each other")
    for text in (logged[-1], status[-1], outcome.ending.message):
        assert "--relay" in text and "--advertise" in text and "timed out" in text


def test_with_a_relay_the_run_does_not_wait_for_the_dials_to_time_out():
    outcome, _ = behind_a_firewall(lambda world: asyncio.sleep(0), unlistening=[2])
    assert (outcome.ending.status, outcome.relayed_links) == ("converged", [(0, 1)])
    assert outcome.seconds < 4
