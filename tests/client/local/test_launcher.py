"""`peeropt run` as a process among processes: its signals, and what it leaves behind."""

import contextlib
import os
import re
import signal
import sys
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPException
from pathlib import Path

import pytest

from peeropt.execution.local_run import LocalRun
from peeropt.faults.real.fired_faults import FIRED_FAULTS
from peeropt.local.fork_server import ForkServer
from peeropt.run_folder import files as run_folder
from peeropt_core.errors import RunError
from tests.support.processes import PATIENCE, background, peeropt, wait_until, write_job
from tests.support.real_runs import ENDLESS, FIXED, SHARDS, Launcher, resumed_from, until
from tests.support.simulation import plan_of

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
