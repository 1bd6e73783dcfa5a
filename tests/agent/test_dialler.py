"""Which way links go, between real agents over sockets."""

import asyncio
import socket

import pytest

from peeropt.runs.result import result_of
from peeropt.services.status import status_lines
from peeropt.web.page_data import page_of_result
from peeropt_proto.transport import Route
from peeropt_proto.v1.peer_pb2 import Frame
from tests.support.cluster import cluster, over_sockets
from tests.support.middleboxes import Middlebox
from tests.support.simulation import make_shards, plan_of
from tests.support.tap import Tap

PLAN = plan_of(
    make_shards(sizes=(9, 9, 9, 9)),
    problem={"loss": "squared"},
    network={"topology": "line"},
    algorithm={"name": "dgd"},
    stop={"tolerance": 0, "max_iterations": 20},
)


def unlistening(*ranks):
    return lambda rank: {"listen": None} if rank in ranks else {}


@pytest.fixture(scope="module")
def direct(tmp_path_factory):
    """The model's bytes and the cost of a run without a relay."""
    outcome, model = over_sockets(PLAN, tmp_path_factory.mktemp("direct"))
    return model.to_bytes(), outcome.cost


@pytest.mark.parametrize("tls", [True, False])
def test_the_relay_changes_no_bit_and_under_tls_sees_no_frame(direct, tmp_path, tls):
    (bits, cost), agents, hub = direct, Tap(), Tap()
    outcome, model = over_sockets(
        PLAN,
        tmp_path,
        relay=True,
        settings=unlistening(0, 1, 2, 3),
        tls=tls,
        wrap=agents.wrap,
        wrap_coordinator=hub.wrap,
    )
    assert (model.to_bytes(), outcome.cost) == (bits, cost)
    assert outcome.relayed_links == [(0, 1), (1, 2), (2, 3)]
    carried = b"".join(data for _, data in hub.written[Route.RELAY])
    payloads = {Frame.FromString(data).payload for _, data in agents.written[Route.LINK]} - {b""}
    assert len(carried) > sum(cost.bytes) and len(payloads) > 4 * 19  # the agents' iterates
    assert {payload for payload in payloads if payload in carried} == (set() if tls else payloads)


def test_only_links_that_have_no_other_way_are_relayed_and_all_views_say_which(direct, tmp_path):
    async def run(nowhere):
        def settings(rank):
            return [{}, {"listen": None}, {"advertise": nowhere}, {}][rank]

        async with cluster(PLAN, tmp_path, [10], relay=True, settings=settings) as running:
            await running.all_held()
            while any(link.state == "down" for link in running.coordinator.view().links):
                await asyncio.sleep(0.01)
            return running.coordinator.view(), *await running.finish()

    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        view, outcome, model = asyncio.run(run("{}:{}".format(*closed.getsockname())))
    assert model.to_bytes() == direct[0]
    assert "3 of 3 links up" in status_lines(view)[0]
    assert [line for line in status_lines(view) if line.startswith("link")] == [
        "link agent-1 - agent-2 is relayed"
    ]
    result = result_of(PLAN.job, PLAN.blueprint, outcome, model)
    assert result.relayed_links == ((1, 2),)
    assert [link.state for link in page_of_result(result).links] == ["up", "relayed", "up"]


def test_a_link_leaves_the_relay_once_a_dial_gets_through(direct, tmp_path):
    async def run():
        async with Middlebox("127.0.0.1:0") as firewall:  # it leads nowhere yet

            def settings(rank):
                return [{"listen": None}, {"advertise": firewall.address}, {}, {}][rank]

            async with cluster(PLAN, tmp_path, [10], relay=True, settings=settings) as running:
                await running.all_held()
                for state in ("relayed", "up"):
                    while running.coordinator.view().links[0].state != state:
                        await asyncio.sleep(0.01)
                    firewall.target = running.addresses[1]
                return await running.finish()

    outcome, model = asyncio.run(run())
    assert (model.to_bytes(), outcome.relayed_links, outcome.recoveries) == (direct[0], [], 0)
