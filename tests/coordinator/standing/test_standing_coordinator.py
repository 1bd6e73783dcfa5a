"""The queue's rules, with the real services on a virtual clock."""

import asyncio

import pytest

from peeropt.faults.simulated.clock import Host
from peeropt.faults.simulated.disk import Disk, MemoryFolder
from peeropt.faults.simulated.network import MemoryTransport
from peeropt.faults.simulated.world import ADDRESS
from peeropt.services.analyst_client import Watcher
from peeropt.web.queue_page import queue_document
from peeropt_agent import job_folders
from peeropt_coordinator.standing import job_queue
from peeropt_core.errors import InputError, RunError
from peeropt_core.queue_records import JobView, QueueView, SiteView
from peeropt_proto.transport import VERSION, Broken, Route
from peeropt_proto.v1 import coordinator_pb2 as pb
from peeropt_proto.v1.queue_pb2 import Submission
from tests.conftest import ROOT
from tests.support.standing_world import ENDLESS, SITES, play, submission


def test_a_job_that_lacks_a_site_holds_up_no_other_and_gives_up_in_time():
    @play
    async def scenario(study):
        lacking = await study.submit(network={"names": ["Lima"]}, recovery={"join_patience": 30})
        assert (await study.outcome(await study.submit())).state == "converged"
        assert (await study.status(lacking)).message == "Waiting for Lima."
        assert (await study.outcome(lacking)).message == "It waited 30 s for Lima."


def test_a_job_takes_the_sites_that_are_there_or_waits_for_its_number():
    @play
    async def scenario(study):
        study.stop("Oslo")
        await asyncio.sleep(1)
        three = await study.submit(network={"agents": 3})
        assert (await study.outcome(await study.submit())).sites == ("Bonn", "Rome")
        assert (await study.status(three)).message == "Waiting for 3 sites, of which 2 came."
        study.start(study.node("Oslo"))
        assert (await study.outcome(three)).sites == SITES


def test_a_site_that_is_away_when_its_job_comes_up_is_not_left_out():
    @play
    async def scenario(study):
        first = await study.submit(**ENDLESS)
        second = await study.submit()
        assert (await study.status(second)).message == f"Waiting for job {first}."
        await asyncio.sleep(0.2)
        study.stop("Oslo")
        await asyncio.sleep(2)
        assert (await study.status(first)).message.startswith("Waiting for Oslo")
        assert "lost Oslo" in (await study.outcome(first)).message
        study.start(study.node("Oslo"))
        assert await study.outcome(second) == JobView(
            2, "", "squared by newton", "converged", SITES
        )


def test_a_job_that_loses_a_site_before_it_begins_makes_way_and_runs_later():
    @play
    async def scenario(study):
        study.kill(study.hosts[study.node("Oslo")], power=True)  # unnoticed for some seconds
        first, second = await study.submit(), await study.submit(network={"names": ["Rome"]})
        assert (await study.outcome(second)).state == "converged"
        assert (await study.status(first)).message == "Waiting for Oslo."
        study.start(study.node("Oslo"))
        assert (await study.outcome(first)).state == "converged"


def test_a_job_that_comes_just_after_a_restart_gets_every_site():
    @play
    async def scenario(study):
        study.stop("hub"), study.stop("Rome")
        study.start(study.node("hub"))
        asyncio.get_running_loop().call_later(8, study.start, study.node("Rome"))
        assert (await study.outcome(await study.submit())).sites == SITES


def test_a_site_that_a_job_does_not_take_cannot_join_it():
    @play
    async def scenario(study):
        network, recovery = {"names": ["Bonn", "Oslo"]}, {"on_loss": "continue"}
        job = await study.submit(**ENDLESS, network=network, recovery=recovery)
        await asyncio.sleep(0.2)
        hello = pb.Hello(version=VERSION, name="Rome", token="t", job_id=job)
        transport = MemoryTransport(study.wires, study.hosts[study.node("Rome")])
        async with transport.dial(ADDRESS, Route.ATTEND, None) as stream:
            await stream.write(pb.FromAgent(hello=hello).SerializeToString())
            with pytest.raises(Broken):
                await stream.read()


def test_without_any_site_a_job_is_refused_at_once():
    @play
    async def scenario(study):
        for name in SITES:
            study.stop(name)
        await asyncio.sleep(1)
        with pytest.raises(RunError, match="No site is connected"):
            await study.submit()


@pytest.mark.parametrize("crash", [False, True])
def test_a_cancelled_job_stops_even_if_the_coordinator_dies_and_the_next_one_runs(crash):
    @play
    async def scenario(study):
        endless, queued, last = [await study.submit(**keys) for keys in (ENDLESS, {}, {})]
        await asyncio.sleep(0.2)
        await study.client.cancel(queued), await study.client.cancel(endless)
        if crash:
            study.stop("hub"), study.start(study.node("hub"))
        states = [(await study.outcome(job)).state for job in (endless, queued, last)]
        assert states == ["stopped", "stopped", "converged"]


def test_a_failed_job_ends_nothing_else_and_its_labels_stay_out_of_the_status():
    @play
    async def scenario(study):
        diverging = await study.submit(algorithm={"name": "dgd", "step": 100.0})
        declined = await study.submit(seed=1)
        unfit = await study.submit(data={"exclude": ["nowhere"]})
        assert (await study.outcome(await study.submit())).state == "converged"
        assert (await study.outcome(diverging)).state == "diverged"
        assert "nowhere" in (await study.outcome(unfit)).message
        public = {job.id: (job.state, job.message) for job in study.service.view().jobs}
        assert public[declined] == ("refused", "Bonn refuses the job: It takes no other seed.")
        assert public[unfit] == ("refused", "")


def test_a_submission_that_is_sent_again_is_queued_once():
    @play
    async def scenario(study):
        again = submission("once")
        first = await study.client.follow(again, Watcher())
        assert await study.client.follow(again, Watcher()) == first
        assert len((await study.client.queue()).jobs) == 1


def test_the_queue_and_a_submission_have_limits(monkeypatch):
    monkeypatch.setattr(job_queue, "MAX_WAITING", 2)

    @play
    async def scenario(study):
        refusals = {
            "limit is 4 MiB": "#" * (4 << 20),
            "not valid TOML": "[",
            "did not come with": 'problem.loss = "squared"\nnetwork.graph = "graph.txt"',
            "Unknown loss": 'problem.loss = "none"',
        }
        for reason, text in refusals.items():
            with pytest.raises(InputError, match=reason):
                await study.client.submit(Submission(token="t", job_toml=text))
        for _ in range(2):
            await study.submit(network={"agents": 4})
        with pytest.raises(RunError, match="queue is full"):
            await study.submit()


def test_a_graph_file_travels_with_its_job(tmp_path):
    (tmp_path / "graph.txt").write_text("Rome Bonn\n")
    sent = submission(network={"graph": str(tmp_path / "graph.txt")})
    (tmp_path / "graph.txt").unlink()

    @play
    async def scenario(study):
        job = (await study.client.follow(sent, Watcher())).job
        assert (job.state, set(job.sites)) == ("converged", {"Rome", "Bonn"})


def test_a_full_disk_refuses_new_jobs_and_loses_no_old_one():
    @play
    async def scenario(study):
        study.stop("Oslo")
        waiting, disk = await study.submit(network={"names": SITES}), study.disks[study.node("hub")]
        disk.full = 1
        study.start(study.node("Oslo"))
        await asyncio.sleep(3)
        with pytest.raises(RunError, match="cannot save its queue"):
            await study.submit()
        disk.full = 0
        assert (await study.outcome(waiting)).state == "converged"


def test_old_state_is_cleared_at_the_hub_and_at_the_sites(monkeypatch):
    monkeypatch.setattr(job_queue, "MAX_ENDED", 3)
    monkeypatch.setattr(job_folders, "MAX_KEPT", 2)

    @play
    async def scenario(study):
        stopped = await study.submit(**ENDLESS, recovery={"checkpoint_seconds": 0})
        await asyncio.sleep(0.5)
        assert any(name.endswith(".ckpt") for name in study.files("Oslo"))
        await study.client.cancel(stopped)
        await study.outcome(await study.submit())
        assert not any(name.endswith(".ckpt") for name in study.files("Oslo"))
        for _ in range(3):
            await study.outcome(await study.submit())
        await asyncio.sleep(1)
        assert [job.id for job in (await study.client.queue()).jobs] == [3, 4, 5]
        assert [name for name in study.files("hub") if "state" in name] == ["state/queue.json"]
        assert [name[:10] for name in study.files("Oslo")] == ["job-000004", "job-000005", "token"]
        with pytest.raises(InputError, match="has no job 1"):
            await study.outcome(stopped)


def test_a_job_that_has_waited_long_is_not_the_first_to_be_forgotten(monkeypatch):
    monkeypatch.setattr(job_queue, "MAX_ENDED", 2)

    @play
    async def scenario(study):
        study.stop("Oslo")
        patient = await study.submit(network={"names": SITES})
        for _ in range(2):
            await study.outcome(await study.submit(network={"names": ["Rome"]}))
        study.start(study.node("Oslo"))
        await study.outcome(patient), await study.outcome(await study.submit())
        assert [job.id for job in (await study.client.queue()).jobs] == [patient, 4]


def test_a_stored_queue_of_format_1_goes_on():
    stored = ROOT / "tests/fixtures/formats/queue-1"

    @play
    async def scenario(study):
        study.stop("hub")
        disk = study.disks[study.node("hub")] = Disk()
        state = MemoryFolder(disk, Host(0)).child("state")
        for path in stored.rglob("*.json"):
            state.write(str(path.relative_to(stored)), path.read_bytes())
        study.start(study.node("hub"))
        states = [(await study.outcome(job)).state for job in (1, 2, await study.submit())]
        assert states == ["refused", "converged", "converged"]


def test_names_and_messages_stay_text_on_the_page():
    job = JobView(7, "<b>Ana", "squared", "queued", (), "Waiting for <i>Lima.")
    page = queue_document(QueueView((SiteView("<i>Lima", "away"),), (job,)))
    assert "0 sites connected, 1 job queued" in page and "Waiting for &lt;i&gt;Lima." in page
    assert "<i>" not in page and "<b>" not in page
