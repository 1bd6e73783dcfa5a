"""Each cause for which an agent is turned away, between processes and between containers."""

import os
import shutil
import socket
import subprocess
import sys
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from peeropt.deploy.certificate_folder import CertificateFolder, holders_called, write_private
from peeropt_proto.tls.authority import Authority
from peeropt_proto.tls.identity import COORDINATOR, Holder, Role
from tests.support.containers import ON_DOCKER, Hosts
from tests.support.processes import PATIENCE, free_address, wait_until, write_job

pytestmark = pytest.mark.slow

# For each case, what the agent says and what the coordinator says.
SAID = {
    "no certificate": (
        "it requires mutual TLS, and this end has no certificate",
        "Refused a peer with no certificate",
    ),
    "another CA's": (
        "its certificate is from another CA",
        "Refused by a peer: it trusts another CA",
    ),
    "another CA's, beside the right ca.crt": (
        "is from another CA than the ca.crt beside it",
        "Refused a peer: its certificate is from another CA",
    ),
    "expired": ("tls.crt expired on", "Refused a peer: its certificate has expired"),
    "another name's": ("certificate is not for the name", "certificate is not for the name"),
    "duplicate name": ("Another agent called", "Another agent called"),
    "surplus agent": ("is surplus", "is surplus"),
    "a name that is not in the graph": (
        "The job has no agent called",
        "The job has no agent called",
    ),
    "another protocol version": ("speaks protocol version", "speaks protocol version"),
    "revoked": ("'Lima' is revoked", "'Lima' is revoked"),
}
CURRENT = "from peeropt.cli.main import main; main()"
FUTURE = f"import peeropt_proto.transport as wire; wire.VERSION = 99; {CURRENT}"


class Sites:
    """A coordinator on the hub, and everything else on one other site."""

    def __init__(self, folder, stack, hosts):
        self.folder, self._stack, self._hosts = folder, stack, hosts
        self._ports = iter(range(7700, 7800))

    def start(self, label, *arguments, host="site", program=CURRENT):
        python = [*self._hosts.on(host), "python3"] if self._hosts else [sys.executable]
        with (self.folder / f"{label}.log").open("w") as log:
            process = subprocess.Popen(
                [*python, "-c", program, *arguments],
                cwd=self.folder,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )
        self._stack.callback(process.wait)
        self._stack.callback(process.kill)
        return process

    def coordinate(self, label):
        address = f"hub:{next(self._ports)}" if self._hosts else free_address()
        flags = ("--listen", address, "--certs", "certs/coordinator", "--out", label)
        self.start(label, "coordinator", "job.toml", *flags, host="hub")
        self.expect(label, "listens on")
        return address

    def agent(self, label, coordinator, *flags, program=CURRENT):
        usual = ("--coordinator", coordinator, "--data", "agent-0.npz", "--state-dir", label)
        return self.start(label, "agent", *usual, *flags, program=program)

    def log(self, label):
        return (self.folder / f"{label}.log").read_text()

    def expect(self, label, text):
        wait_until(lambda: text in self.log(label), f"{text!r} from {label}")

    def assert_refused(self, case, agent, coordinator):
        assert agent.wait(PATIENCE) == 2, self.log(case)
        assert SAID[case][0] in self.log(case).rpartition("Error: ")[2]
        self.expect(coordinator, SAID[case][1])


@pytest.fixture(scope="module", params=["processes", pytest.param("containers", marks=ON_DOCKER)])
def sites(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("sites")
    network = {"names": ["New York", "Paris"]}
    recovery = {"patience": 900}
    shards = [(np.eye(2), np.ones(2))] * 2
    write_job(folder, shards, problem={"loss": "squared"}, network=network, recovery=recovery)
    CertificateFolder(folder / "certs").issue(
        holders_called([*network["names"], "Lima"], ["Ana"]), days=1
    )
    ours, theirs = Authority.read(folder / "certs/authority"), Authority.new()
    now, day = datetime.now(UTC), timedelta(days=1)
    foreign = theirs.issue(Holder(Role.AGENT, "Paris"), now + day)
    write_private(folder / "foreign", foreign)
    write_private(folder / "mixed", foreign | {"ca.crt": ours.files()["ca.crt"]})
    write_private(folder / "old", ours.issue(Holder(Role.AGENT, "Paris"), now - day))
    write_private(folder / "old-hub", ours.issue(COORDINATOR, now - day))
    shutil.copytree(folder / "certs/agents/Lima", folder / "revoked")
    CertificateFolder(folder / "certs").revoke(holders_called(["Lima"]))
    CertificateFolder(folder / "certs").issue(holders_called(["Lima"]), days=1, renew=True)
    with ExitStack() as stack:
        hosts = None
        if request.param == "containers":
            request.getfixturevalue("engine")
            hosts = stack.enter_context(Hosts())
            for host in ("hub", "site"):
                hosts.add(host, f"--volume={folder}:/work", f"--user={os.getuid()}")
        yield Sites(folder, stack, hosts)


def test_both_sides_say_why_an_agent_is_not_let_in(sites):
    hub, paris = sites.coordinate("waiting"), ("--certs", "certs/agents/Paris")
    cases = {
        "no certificate": ("--insecure",),
        "another CA's": ("--certs", "foreign"),
        "another CA's, beside the right ca.crt": ("--certs", "mixed"),
        "expired": ("--certs", "old"),
        "revoked": ("--certs", "revoked"),
        "another name's": (*paris, "--name", "New York"),
        "a name that is not in the graph": ("--certs", "certs/agents/Lima"),
        "another protocol version": paris,
    }
    for case, flags in cases.items():
        assert SAID[case][1] not in sites.log("waiting")
        agent = sites.agent(case, hub, *flags, program=FUTURE if "version" in case else CURRENT)
        sites.assert_refused(case, agent, "waiting")
    assert "has joined" not in sites.log("waiting")
    assert SAID.keys() - cases.keys() == {"duplicate name", "surplus agent"}


def test_a_namesake_a_surplus_agent_and_an_unreachable_address_are_named(sites):
    hub, paris = sites.coordinate("stuck"), ("--certs", "certs/agents/Paris")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        nowhere = "{}:{}".format(*closed.getsockname())
        for name in ("New York", "Paris"):
            sites.agent(name, hub, "--certs", f"certs/agents/{name}", "--advertise", nowhere)
        sites.expect("stuck", "2 agents begin")
        namesake = sites.agent("duplicate name", hub, *paris)
        surplus = sites.agent("surplus agent", hub, "--certs", "certs/agents/Lima")
        sites.assert_refused("surplus agent", surplus, "stuck")
        sites.assert_refused("duplicate name", namesake, "stuck")
        assert sites.start("status", "status", "--coordinator", hub, *paris).wait(PATIENCE) == 0
        assert "link New York - Paris is down: cannot reach" in sites.log("status")
        assert f"at {nowhere} (" in sites.log("status")
        wait_until(lambda: f"at {nowhere} (" in sites.log("New York") + sites.log("Paris"), "it")
    assert sites.log("stuck").count("Another agent called 'Paris'") <= 2  # of some 20 attempts


AGENT = "agent --data agent-0.npz --coordinator"


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("coordinator job.toml --listen 0.0.0.0:0", "not a loopback address"),
        ("coordinator job.toml --page 0.0.0.0:0", "not a loopback address"),
        (f"{AGENT} 127.0.0.1:0 --listen [::]:0", "not a loopback address"),
        (f"{AGENT} 0.0.0.0:0", "not a loopback address"),
        (f"{AGENT} 127.0.0.1:0 --certs absent", "Cannot read absent/ca.crt"),
        ("coordinator job.toml --certs certs/agents/Paris", "of the agent 'Paris'"),
        (f"{AGENT} 127.0.0.1:0 --certs certs/analysts/Ana", "of the analyst 'Ana'"),
        ("coordinator job.toml --certs old-hub", "expired on"),
    ],
)
def test_a_service_that_could_not_be_trusted_does_not_start(sites, command, cause):
    assert sites.start("start", *command.split()).wait(PATIENCE) == 2
    assert cause in sites.log("start") and "listens" not in sites.log("start")
