"""What a local run refuses or arranges before it starts a process."""

import asyncio
import resource

import pytest

from peeropt.execution.local_run import LocalRun
from peeropt.faults.real.injector import Injector
from peeropt.local.fleet import Fleet, FleetConfig
from peeropt_core.errors import InputError
from peeropt_core.job.faults import Fault
from tests.support.real_runs import FIXED, SHARDS
from tests.support.simulation import make_shards, plan_of


@pytest.mark.parametrize(
    ("fault", "complaint"),
    [
        ({"kind": "cut", "link": [0, 2]}, r"the graph has no link \[0, 2\]"),
        ({"kind": "delay", "link": [3, 1]}, r"the graph has no link \[3, 1\]"),
        ({"kind": "partition", "groups": [[0, 1, 2, 3]]}, "no link for it to hit"),
        ({"kind": "partition", "groups": [[0, 1], [1, 2]]}, "names an agent twice"),
        ({"kind": "reset", "link": [1, 1]}, "names an agent twice"),
        ({"kind": "kill", "agent": 4}, "the agents are 0 to 3"),
        ({"kind": "kill", "link": [0, 1]}, "is aimed at agent"),
        ({"kind": "pause", "agent": 0, "rate": 5}, "Only a throttle"),
    ],
)
def test_a_fault_that_cannot_happen_is_refused_before_anything_starts(fault, complaint):
    with pytest.raises(InputError, match=complaint):
        LocalRun(plan_of(SHARDS, **FIXED, faults=[{**fault, "at": 1}]), print)


def test_agents_in_no_group_form_one_more():
    ring = [(0, 1), (1, 2), (2, 3), (0, 3)]
    ways = Fault("partition", 0, groups=((0,), (1,))).ways(ring)
    assert ways == {(0, 1), (1, 0), (1, 2), (2, 1), (0, 3), (3, 0)}


def test_only_the_links_that_faults_hit_take_a_detour(tmp_path):
    faults = [{"kind": "cut", "link": [2, 1], "at": 1}, {"kind": "pause", "agent": 1, "at": 30}]
    plan = plan_of(SHARDS, **FIXED, faults=faults)

    async def detours():
        fleet = Fleet(FleetConfig(plan, None, tmp_path, tmp_path, (), None), print)
        injector = Injector(fleet)
        await injector.open()
        await injector.close()
        return {rank: list(addresses) for rank, addresses in fleet.detours.items()}

    assert asyncio.run(detours()) == {1: [2], 2: [1]}


def test_the_limit_on_open_files_is_raised_as_far_as_a_run_needs():
    plan = plan_of(make_shards(sizes=[2] * 200), **FIXED, faults=[{"kind": "delay", "at": 0}])
    before = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (256, before[1]))
    try:
        LocalRun(plan, print)
        assert resource.getrlimit(resource.RLIMIT_NOFILE)[0] > 200 + 4 * 200
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, before)


def test_too_many_faulty_links_are_refused():
    job = {**FIXED, "network": {"topology": "complete"}, "faults": [{"kind": "delay", "at": 0}]}
    with pytest.raises(InputError, match="2,016 links"):
        LocalRun(plan_of(make_shards(sizes=[2] * 64), **job), print)
