"""The root compose.yaml, on real containers."""

import asyncio
import contextlib
import signal
import subprocess
import urllib.request

import pytest

from peeropt.services.status import ask
from peeropt_core.errors import RunError
from peeropt_proto.trust import Trust
from tests.conftest import unavailable
from tests.support.containers import (
    ON_DOCKER,
    compose_command,
    guide_blocks,
    guide_table,
    inspect,
    run,
    run_in_image,
)
from tests.support.processes import PATIENCE, result_in, wait_until, weights_in

pytestmark = ON_DOCKER

SLOW = {"AGENTS": "4", "PACE": "2", "WATCH": "900"}


@pytest.fixture(scope="module")
def clean_run(tmp_path_factory):
    """The folder of the same job under `peeropt run`."""
    folder = tmp_path_factory.mktemp("clean")

    def find(agents, algorithm="defw"):
        out = folder / f"{algorithm}-{agents}"
        if not out.exists():
            settings = ("--set", f"network.agents={agents}", "--set", f"algorithm.name={algorithm}")
            run_in_image("demo", *settings, "--out", out.name, cwd=folder)
        return out

    return find


def assert_same_bits(found, clean):
    assert weights_in(found).tobytes() == weights_in(clean).tobytes()
    for key in ("status", "algorithm", "agents", "iterations", "objective", "gap"):
        assert result_in(found)[key] == result_in(clean)[key]
    assert result_in(found)["status"] == "converged"


def copy_run(stack, folder):
    """By the guide's own command."""
    folder.mkdir(exist_ok=True)
    stack.shell(guide_blocks("The Compose demo")[1], cwd=folder)
    return folder / "demo"


class Watcher:
    def __init__(self, stack):
        def address():
            with contextlib.suppress(LookupError):
                networks = inspect(stack.coordinator)["NetworkSettings"]["Networks"]
                return networks[f"{stack.variables['COMPOSE_PROJECT_NAME']}_default"]["IPAddress"]

        self._address = f"{wait_until(address, 'the coordinator')}:7700"

    def until(self, what, holds):
        def look():
            with contextlib.suppress(RunError):
                view = asyncio.run(ask(self._address, Trust(insecure=True)))
                assert view.phase in ("joining", "running", "recovering"), f"over before {what}"
                return holds(view) and view

        return wait_until(look, what)

    def beyond(self, iteration):
        """Until the whole network is at work, past that iteration."""

        def moving(view):
            steady = view.phase == "running" and all(link.state == "up" for link in view.links)
            return steady and view.history and view.history[-1].iteration > iteration

        return self.until(f"iteration {iteration}", moving).history[-1].iteration


def test_up_prints_the_result_of_peeropt_run_and_exits_time_after_time(stack, clean_run, tmp_path):
    stack.variables |= {"AGENTS": "4", "WATCH": "0"}
    output = stack.compose("up", "--no-build", "--no-color")
    assert stack.exit_statuses() == {0}
    assert f"held-out accuracy {result_in(clean_run(4))['test']['accuracy']:.6g}" in output
    assert f"{result_in(clean_run(4))['objective']:.12g}" in output
    assert_same_bits(copy_run(stack, tmp_path), clean_run(4))

    assert ":/runs/demo-2 ." in stack.compose("up", "--no-build", "--no-color")
    run("docker", "cp", f"{stack.coordinator}:/runs/demo-2", tmp_path)
    assert_same_bits(tmp_path / "demo-2", clean_run(4))

    stack.variables |= {"AGENTS": "12", "ALGORITHM": "newton"}
    stack.compose("up", "--no-build")
    assert stack.exit_statuses() == {0} and len(stack.containers("agent")) == 12
    assert_same_bits(copy_run(stack, tmp_path / "twelve"), clean_run(12, "newton"))


def test_compose_1_29_runs_the_demo_too(stack, clean_run, tmp_path):
    stack.program = compose_command(old=True) or unavailable("Compose 1.29 is not installed")
    stack.variables |= {"AGENTS": "4", "WATCH": "0"}
    stack.compose("up", "--no-build")
    assert stack.exit_statuses() == {0}
    assert_same_bits(copy_run(stack, tmp_path), clean_run(4))


def test_after_ctrl_c_a_second_up_goes_on_and_the_page_stays_up(stack, clean_run, tmp_path):
    stack.variables |= SLOW | {"PACE": "1"}
    command = [*compose_command(), "up", "--no-build"]
    with subprocess.Popen(command, env=stack.env, stdout=subprocess.DEVNULL) as first:
        try:
            Watcher(stack).beyond(0)
        finally:
            first.send_signal(signal.SIGINT)
    assert stack.exit_statuses() == {130}

    stack.compose("up", "--no-build", "--detach")
    wait_until(lambda: "held-out accuracy" in stack.log(), "the result")
    url = f"http://localhost:{stack.variables['PAGE_PORT']}/"
    assert url in stack.log() and "Resumed from the checkpoint" in stack.log()
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    assert "converged" in direct.open(url, timeout=PATIENCE).read().decode().lower()
    state = inspect(stack.coordinator)
    assert {port["HostIp"] for (port,) in state["NetworkSettings"]["Ports"].values()} == {
        "127.0.0.1"
    }
    assert run("docker", "exec", stack.coordinator, "id", "-u") != "0"
    wait_until(lambda: inspect(stack.coordinator)["State"]["Health"]["Status"] == "healthy", "it")
    stale = ["docker", "exec", "-e", "PEEROPT_HEARTBEAT=/etc/debian_version", stack.coordinator]
    assert subprocess.run([*stale, "peeropt-healthy"]).returncode == 1

    run("docker", "stop", "--time", PATIENCE, stack.coordinator)  # cuts the lingering short
    assert stack.exit_statuses() == {0}
    assert_same_bits(copy_run(stack, tmp_path), clean_run(4))


def test_the_stack_comes_to_rest_when_the_coordinator_has_failed(stack, tmp_path):
    hasty = tmp_path / "hasty.yaml"
    hasty.write_text("services: {agent: {environment: {PEEROPT_WAIT: '0'}}}")
    stack.variables |= {"AGENTS": "1", "ALGORITHM": "walkmann"}
    stack.variables["COMPOSE_FILE"] += f":{hasty}"
    stack.compose("up", "--no-build", "--detach")
    (agent,) = stack.containers("agent")
    wait_until(lambda: inspect(agent)["State"]["Status"] == "exited", "the last restart")
    assert stack.exit_statuses() == {1, 2} and "Did you mean 'walkman'" in stack.log()


@pytest.mark.parametrize("faults", [("crash", "kill"), ("pause", "disconnect")], ids=str)
def test_the_documented_faults_change_no_bit(stack, clean_run, tmp_path, faults):
    stack.variables |= SLOW
    stack.compose("up", "--no-build", "--detach")
    choice = guide_blocks("The fault demo")[0] + 'echo "agent=$agent network=$network"'
    chosen, watcher, iteration = stack.shell(choice), Watcher(stack), 0
    for fault in faults:
        cause, heal = guide_table("The fault demo")[fault]
        iteration = watcher.beyond(iteration)
        stack.shell(f"{chosen}; {cause}")
        view = watcher.until(fault, lambda v: any(agent.state == "missing" for agent in v.agents))
        iteration = view.history[-1].iteration
        if heal.startswith("docker"):
            stack.shell(f"{chosen}; {heal}")
    wait_until(lambda: "held-out accuracy" in stack.log(), "the result")
    found = copy_run(stack, tmp_path)
    assert_same_bits(found, clean_run(4))
    assert iteration < result_in(found)["iterations"]
    kinds = [event["kind"] for event in result_in(found)["events"]]
    assert kinds.count("returned") >= 2
    if "kill" in faults:
        assert result_in(found)["recoveries"] >= 2
