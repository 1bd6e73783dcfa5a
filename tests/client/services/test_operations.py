"""Tests of what goes wrong in deployments, seen only through the `peeropt` command and its files.

They use no internal interface, so they can also be run with the command of another release.
"""

import re
import shutil
import signal
from contextlib import ExitStack

import numpy as np
import pytest
import tomli_w
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.serialization import Encoding

from tests.support.processes import (
    PATIENCE,
    background,
    fetch,
    free_address,
    peeropt,
    result_in,
    wait_until,
    weights_in,
)

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("operations")]

WATCHED = "--page", "127.0.0.1:0", "--metrics", "127.0.0.1:0"
SQUARED = {"problem": {"loss": "squared"}}
ENDLESS = SQUARED | {
    "algorithm": {"name": "dgd"},
    "stop": {"tolerance": 0, "max_iterations": 10**9, "check_every": 1},
}
STOCHASTIC = {
    "problem": {"loss": "squared", "constraint": "l1-ball", "radius": 1.0},
    "algorithm": {"name": "dstofw"},
    "stop": {"tolerance": 0, "max_iterations": 10},
}


class Deployment(ExitStack):
    """The processes of one run. Its run folder is `folder`/`label`, and its job names no agent."""

    def __init__(self, folder, label, job, agents, *flags):
        super().__init__()
        self.folder, self.out, self.address = folder, folder / label, free_address()
        self._log = folder / f"{label}.log"
        (folder / "job.toml").write_text(tomli_w.dumps(job | {"network": {"agents": agents}}))
        own = "--listen", self.address, "--out", label
        self.processes = []
        self.coordinator = self._start("coordinator", "job.toml", *own, *flags)

    def agent(self, name, *flags):
        own = "--name", name, "--data", f"{name}.npz", "--state-dir", name
        return self._start("agent", "--coordinator", self.address, *own, *flags)

    def logged(self, pattern):
        return wait_until(lambda: re.search(pattern, self._log.read_text()), pattern)[1]

    def status(self):
        return peeropt("status", "--coordinator", self.address).stdout

    def page(self):
        return fetch(self.logged(r"Watch the run at (http\S+)"))

    def metrics(self):
        return fetch(self.logged(r"(http\S+/metrics)"))

    def finish(self, status=0):
        for process in self.processes:
            assert process.wait(PATIENCE) == status, self._log.read_text()

    def stop(self):
        self.coordinator.send_signal(signal.SIGTERM)
        self.finish(130)

    def until_under_way(self):
        wait_until(lambda: re.search(r"peeropt_run_iteration [1-9]", self.metrics()), "progress")

    def _start(self, *arguments):
        process = self.enter_context(background(*arguments, log=self._log, cwd=self.folder))
        self.processes.append(process)
        return process


def write_sites(folder, *names, seed=0):
    rng = np.random.default_rng(seed)
    for name in names:
        np.savez(folder / f"{name}.npz", X=rng.standard_normal((40, 3)), y=rng.standard_normal(40))


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """Oslo has finished one run, whose model is copied to finished.npz, and stopped another."""
    folder = tmp_path_factory.mktemp("site")
    write_sites(folder, "Oslo")
    with Deployment(folder, "first", SQUARED, 1) as run:
        run.agent("Oslo")
        run.finish()
    shutil.copy(folder / "Oslo/model.npz", folder / "finished.npz")
    with Deployment(folder, "stopped", ENDLESS, 1, *WATCHED) as run:
        run.agent("Oslo", "--pace", 0.05)
        run.until_under_way()
        run.stop()
    return folder


def test_a_stopped_run_leaves_a_sites_finished_model_alone(site):
    assert (site / "Oslo/model.npz").read_bytes() == (site / "finished.npz").read_bytes()


def test_predict_warns_of_a_stopped_model_and_of_no_other(site):
    for model, stopped in ("stopped", True), ("Oslo/stopped-model.npz", True), ("Oslo", False):
        done = peeropt("predict", model, "Oslo.npz", cwd=site)
        assert (done.returncode, "unfinished" in done.stderr) == (0, stopped), done.stderr


@pytest.mark.parametrize(
    ("job", "seed", "reason"),
    [(SQUARED, 0, "its state folder holds another job"), (ENDLESS, 1, "its data has changed")],
    ids=["another job", "changed data"],
)
def test_a_departure_is_shown_with_its_reason_and_its_own_name(site, tmp_path, job, seed, reason):
    shutil.copytree(site / "Oslo", tmp_path / "Oslo")
    write_sites(tmp_path, "Oslo", seed=seed)
    with Deployment(tmp_path, "run", job, 1, *WATCHED) as run:
        assert run.agent("Oslo").wait(PATIENCE) == 2
        assert re.search(f"Oslo +missing +{reason}", run.status())
        wait_until(lambda: f"Oslo has left: {reason}" in run.page(), "the page")


def test_a_slow_site_is_named_in_the_metrics_the_status_the_page_and_the_result(tmp_path):
    write_sites(tmp_path, "Bonn", "Oslo")
    with Deployment(tmp_path, "run", ENDLESS, 2, *WATCHED) as run:
        run.agent("Bonn")
        run.agent("Oslo", "--pace", 0.2)
        run.until_under_way()
        assert "Oslo" in run.metrics()
        wait_until(lambda: 'peeropt_run_straggler{agent="Oslo"} 1' in run.metrics(), "the verdict")
        assert "Oslo is holding the others up" in run.status()
        assert "Oslo is holding the others up" in run.page()
        run.stop()
    quick, slow = result_in(run.out)["timing"]
    assert slow["computing"] > quick["computing"] and quick["waiting"] > slow["waiting"]


def test_a_seeded_run_has_the_same_bits_whoever_arrives_first(tmp_path):
    write_sites(tmp_path, "Bonn", "Oslo")
    for first, second in ("Bonn", "Oslo"), ("Oslo", "Bonn"):
        with Deployment(tmp_path, f"{first}-first", STOCHASTIC, 2) as run:
            run.agent(first)
            run.logged(f"({first}) has joined")
            run.agent(second)
            run.finish()
    one, other = (weights_in(tmp_path / f"{name}-first").tolist() for name in ("Bonn", "Oslo"))
    assert one == other
    assert result_in(run.out)["names"] == ["Bonn", "Oslo"]


def put_under_a_root(certs, *holders):
    """Makes the CA of `peeropt certs` an intermediate, in files as cert-manager writes them."""
    own = x509.load_pem_x509_certificate((certs / "authority/ca.crt").read_bytes())
    key, name = ec.generate_private_key(ec.SECP256R1()), x509.Name.from_rfc4514_string("CN=root")

    def certify(subject, public_key):
        period = own.not_valid_before_utc, own.not_valid_after_utc
        return (
            x509.CertificateBuilder(name, subject, public_key, x509.random_serial_number(), *period)
            .add_extension(x509.BasicConstraints(ca=True, path_length=None), critical=True)
            .sign(key, SHA256())
            .public_bytes(Encoding.PEM)
        )

    root, intermediate = certify(name, key.public_key()), certify(own.subject, own.public_key())
    for folder in (certs / holder for holder in holders):
        (folder / "ca.crt").write_bytes(root)
        (folder / "tls.crt").write_bytes((folder / "tls.crt").read_bytes() + intermediate)


def test_certificates_with_an_intermediate_ca_carry_a_run(tmp_path):
    write_sites(tmp_path, "Oslo")
    assert peeropt("certs", "Oslo", cwd=tmp_path).returncode == 0
    put_under_a_root(tmp_path / "certs", "coordinator", "agents/Oslo")
    with Deployment(tmp_path, "run", SQUARED, 1, "--certs", "certs/coordinator") as run:
        run.agent("Oslo", "--certs", "certs/agents/Oslo")
        run.finish()
    assert result_in(run.out)["status"] == "converged"
