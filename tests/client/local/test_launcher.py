"""`peeropt run` as a process among processes: signals, leftovers, and what it refuses."""

import asyncio
import contextlib
import os
import re
import resource
import shutil
import signal
import sys
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPException
from pathlib import Path

import pytest

from peeropt.execution.local_run import LocalRun
from peeropt.faults.real.fired_faults import FIRED_FAULTS, load_fired
from peeropt.faults.real.injector import Injector
from peeropt.local.fleet import Fleet, FleetConfig
from peeropt.local.fork_server import ForkServer
from peeropt.run_folder import files as run_folder
from peeropt_core.atomic_files import DiskFolder
from peeropt_core.errors import InputError, RunError
from peeropt_core.job.faults import Fault
from tests.conftest import ROOT
from tests.support.processes import PATIENCE, background, peeropt, wait_until, write_job
from tests.support.real_runs import ENDLESS, FIXED, SHARDS, Launcher, resumed_from, until
from tests.support.simulation import make_shards, plan_of

needs_proc = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
PAUSE = {"kind": "pause", "agent": 1, "at": 30}


def family(pid):
    """The ids of a process's descendants."""
    lists = Path(f"/proc/{pid}/task").glob("*/children")
    children = [int(child) for path in lists for child in path.read_text().split()]
    return children + [further for child in children for further in family(child)]


def state_of(pid):
    """Its letter in ps. One that is gone counts as a zombie."""
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0]
    except OSError:
        return "Z"


def paused_family(process, folder):
    wait_until((folder / "out/state/coordinator" / FIRED_FAULTS).exists, "the pause")
    pids = family(process.pid)
    assert len(pids) == 2 + len(SHARDS)
    wait_until(lambda: "T" in map(state_of, pids), "a stopped process")
    return pids


@needs_proc
@pytest.mark.slow
def test_ctrl_c_and_sigterm_save_and_stop_and_resume_gives_the_same_bits(tmp_path):
    arguments, out = ("run", "job.toml", "--out", "out"), tmp_path / "out"
    stops = []
    for number, flags in ((signal.SIGINT, ()), (signal.SIGTERM, ("--resume",))):
        # No checkpoint is due on its own, so the one resumed from is the one that the stop made.
        job = {**ENDLESS, "recovery": {"checkpoint_seconds": 1000}}
        write_job(tmp_path, SHARDS, **job, faults=[{**PAUSE, "at": 30 + sum(stops)}])
        (out / "state/coordinator" / FIRED_FAULTS).unlink(missing_ok=True)
        with background(*arguments, *flags, log=tmp_path / "log", cwd=tmp_path) as process:
            pids = paused_family(process, tmp_path)
            process.send_signal(number)
            assert process.wait(PATIENCE) == 130
        assert set(map(state_of, pids)) == {"Z"}
        assert run_folder.load(out).status == "stopped"
        stops.append(run_folder.load(out).iterations)
    assert "Traceback" not in (tmp_path / "log").read_text()

    job = until(FIXED, stops[-1] + 20)
    write_job(tmp_path, SHARDS, **job)
    assert peeropt(*arguments, "--resume", cwd=tmp_path).returncode == 0
    result = run_folder.load(out)
    assert resumed_from(result) == stops
    with ForkServer() as fork_server:
        Launcher(fork_server).assert_same_bits(result, job)


@needs_proc
@pytest.mark.slow
def test_a_killed_launcher_leaves_no_process_and_no_scratch_behind(tmp_path):
    job, scratch = write_job(tmp_path, SHARDS, **ENDLESS, faults=[PAUSE]), tmp_path / "scratch"
    scratch.mkdir()
    arguments = ("run", job, "--out", tmp_path / "out")
    with background(*arguments, log=tmp_path / "log", env={"TMPDIR": str(scratch)}) as process:
        pids = paused_family(process, tmp_path)
        assert any(scratch.iterdir())
        process.kill()
    wait_until(lambda: set(map(state_of, pids)) == {"Z"}, "the processes to end")
    assert not any(scratch.iterdir())


@needs_proc
@pytest.mark.slow
def test_a_shared_fork_server_keeps_no_process_of_a_run_and_its_death_is_reported():
    with ForkServer() as fork_server:
        launcher = Launcher(fork_server)
        kill = {"kind": "kill", "agent": 0, "at": 30}
        job = {**FIXED, "recovery": {"patience": 0.1}}
        assert launcher.run(PAUSE, kill, job=job).status == "failed"
        pids = [agent.pid for agent in launcher.local.agents.values()]
        wait_until(lambda: set(map(state_of, pids)) == {"Z"}, "the processes to end")

        def kill_fork_server(progress):
            if progress.iteration == 0:
                os.kill(fork_server._process.pid, signal.SIGKILL)

        with pytest.raises(RunError, match="starts the agents was killed by signal 9"):
            launcher.run({**kill, "seconds": 1}, job=ENDLESS, observe=kill_fork_server)
    assert not fork_server.scratch.exists()


@pytest.mark.slow
def test_the_live_page_shows_faults_and_keeps_its_address_across_a_restart(capsys):
    faults = [{"kind": "kill-coordinator", "at": 30, "seconds": 0}, {**PAUSE, "at": 50}]
    run = LocalRun(plan_of(SHARDS, **ENDLESS, faults=faults), print, page="127.0.0.1:0")
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def page_shows(url, *texts):
        with contextlib.suppress(OSError, HTTPException), direct.open(url) as answer:
            page = answer.read().decode()
            return all(text in page for text in texts)

    with ThreadPoolExecutor() as pool:
        running = pool.submit(run.run)
        try:
            (url,) = wait_until(lambda: re.findall(r"http\S+", capsys.readouterr().err), "its URL")
            texts = ("coordinator at iteration 30 is over", "Injected the pause of agent-1")
            wait_until(lambda: page_shows(url, *texts), "the faults to show")
        finally:
            run.stop()
    assert running.result()[0].ending.status == "stopped"


@pytest.mark.slow
def test_a_fork_server_that_cannot_import_is_reported(tmp_path, monkeypatch, capfd):
    (tmp_path / "uvloop.py").write_text("raise ImportError('a broken installation')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with pytest.raises(RunError, match="starts the agents has ended with status 1"):
        LocalRun(plan_of(SHARDS, **FIXED), print).run()
    assert "a broken installation" in capfd.readouterr().err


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
    plan = plan_of(SHARDS, **FIXED, faults=[{"kind": "cut", "link": [2, 1], "at": 1}, PAUSE])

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


def test_the_record_of_fired_faults_opens_in_format_1_and_a_newer_one_is_refused(tmp_path):
    shutil.copy(ROOT / "tests/fixtures/formats/faults-1.json", tmp_path / FIRED_FAULTS)
    ((fault, report),) = load_fired(DiskFolder(tmp_path))
    assert (fault, report.seconds) == (Fault("kill", 50, agent=2), 0.25)
    (tmp_path / FIRED_FAULTS).write_text('{"format": 2}')
    with pytest.raises(InputError, match=r"format 2.*Upgrade"):
        load_fired(DiskFolder(tmp_path))
