"""The services as an operator meets them, on loopback."""

import json
import re
import signal
import socket
import urllib.request
from contextlib import ExitStack

import pytest
from prometheus_client.parser import text_string_to_metric_families

from peeropt.deploy.certificate_folder import CertificateFolder, holders_called
from tests.support.containers import guide_section
from tests.support.deployments import invoke
from tests.support.processes import (
    PATIENCE,
    background,
    free_address,
    result_in,
    wait_until,
    write_job,
)
from tests.support.simulation import make_shards


@pytest.fixture
def start(tmp_path):
    with ExitStack() as stack:
        yield lambda label, *arguments, env=None: stack.enter_context(
            background(*arguments, log=tmp_path / f"{label}.log", cwd=tmp_path, env=env)
        )


def found_in(log, pattern):
    return wait_until(lambda: re.search(pattern, log.read_text()), pattern)[1]


def fetch(url):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    return direct.open(url, timeout=PATIENCE).read().decode()


def scrape(url):
    families = text_string_to_metric_families(fetch(url))
    return {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}


def ipv6_loopback():
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        return "127.0.0.1"
    return "[::1]"


@pytest.mark.slow
def test_named_agents_find_each_other_in_any_order_with_one_way_of_dialling(tmp_path, start):
    names, address = ["Oslo", "New York", "Lima"], free_address()
    network = {"edges": [names[:2], names[1:]]}
    write_job(tmp_path, make_shards()[:3], problem={"loss": "squared"}, network=network)
    CertificateFolder(tmp_path / "certs").issue(holders_called(names), days=1)

    def agent(rank, *flags):
        env = {"PEEROPT_COORDINATOR": address, "PEEROPT_CERTS": f"certs/agents/{names[rank]}"}
        return start(rank, "agent", "--data", f"agent-{2 - rank}.npz", *flags, env=env)

    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        # Its neighbours, one of lower and one of higher rank, can never dial it.
        processes = [agent(1, "--advertise", "{}:{}".format(*closed.getsockname()))]
        found_in(tmp_path / "1.log", "(listens)")
        flags = ("--listen", address, "--certs", "certs/coordinator", "--out", "run")
        processes.append(start("hub", "coordinator", "job.toml", *flags))
        processes.append(agent(2, "--listen", f"{ipv6_loopback()}:0"))
        processes.append(agent(0, "--advertise", "localhost:0"))
        assert [process.wait(PATIENCE) for process in processes] == [0] * 4
    result = result_in(tmp_path / "run")
    assert (result["status"], result["names"]) == ("converged", names)
    assert result["links"] == [[0, 1], [1, 2]]
    assert (tmp_path / "peeropt-state/New York/model.npz").exists()


@pytest.mark.slow
def test_metrics_status_page_heartbeat_and_json_logs_follow_a_run(tmp_path, start):
    stop = {"tolerance": 0, "max_iterations": 10**9, "check_every": 5}
    job = {"problem": {"loss": "squared"}, "algorithm": {"name": "p2d2"}, "stop": stop}
    write_job(tmp_path, make_shards()[:2], **job)
    address, env = free_address(), {"PEEROPT_METRICS": "127.0.0.1:0", "PEEROPT_LOG_FORMAT": "json"}
    flags = ("--listen", address, "--page", "127.0.0.1:0", "--heartbeat", "beat", "--out", "run")
    coordinator = start("hub", "coordinator", "job.toml", *flags, env=env)
    flags = ("agent", "--coordinator", address, "--pace", 0.05, "--data")
    agent = start("agent", *flags, "agent-0.npz", env=env)
    hub, own = (found_in(tmp_path / f"{n}.log", r"(http\S+/metrics)") for n in ("hub", "agent"))

    wait_until(lambda: scrape(hub)["peeropt_run_agents", "waiting"] == 1, "one agent")
    assert re.search(r"agent-1 +missing", invoke("status", "--coordinator", address))
    start("other", *flags, "agent-1.npz")
    wait_until(lambda: scrape(hub).get(("peeropt_run_iteration",), 0) >= 10, "progress")
    run, mine = scrape(hub), scrape(own)
    # p2d2 sends one message on each link and in each direction for each iteration.
    assert run["peeropt_run_sent_messages_total", "algorithm"] == 2 * run["peeropt_run_iteration",]
    assert mine["peeropt_agent_sent_messages_total", "algorithm"] >= 10
    assert run["peeropt_run_links", "up"] == mine["peeropt_agent_link_up", "1"] == 1
    exported = {name for name, *_ in (*run, *mine) if name.startswith("peeropt_")}
    assert exported == set(re.findall(r"`(peeropt_\w+)", guide_section("Monitoring")))
    assert json.loads(invoke("status", "--coordinator", address, "--json"))["phase"] == "running"
    assert "agent-1" in fetch(found_in(tmp_path / "hub.log", r"Watch the run at (http\S+/)"))
    (tmp_path / "beat").unlink()
    wait_until((tmp_path / "beat").exists, "another beat")

    coordinator.send_signal(signal.SIGTERM)
    assert (coordinator.wait(PATIENCE), agent.wait(PATIENCE)) == (130, 130)
    *lines, printed = (tmp_path / "agent.log").read_text().splitlines()
    assert printed == "agent-0: stopped"  # on standard output
    assert {tuple(json.loads(line)) for line in lines} == {("time", "level", "logger", "message")}
    assert "No coordinator answers" in invoke("status", "--coordinator", address, status=1)


@pytest.mark.slow
def test_an_error_is_a_json_line_too(tmp_path, start):
    flags = ("--coordinator", "127.0.0.1:0", "--data", 'no "such"', "--log-format", "json")
    assert start("agent", "agent", *flags).wait(PATIENCE) == 2
    entry = json.loads((tmp_path / "agent.log").read_text())
    assert entry["level"] == "error" and 'no file no "such"' in entry["message"]
