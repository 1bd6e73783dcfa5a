"""`peeropt compose`, and its stack on real containers."""

import hashlib
import os
import subprocess

import numpy as np
import pytest
import tomli_w
import yaml

from peeropt_core.graphs.blueprint import blueprint
from peeropt_core.job.toml_file import load_job
from peeropt_proto.tls.credentials import read_credentials
from tests.support.containers import compose_command, inspect, on_docker, run, run_in_image
from tests.support.deployments import AWKWARD_NAMES, awkward_job, invoke
from tests.support.processes import peeropt, result_in, wait_until, weights_in, write_job


def digest(path):
    return hashlib.sha256(path.read_bytes()).hexdigest()


def test_each_service_mounts_only_its_own_and_names_stay_text(tmp_path):
    invoke("compose", awkward_job(tmp_path), "--out", tmp_path / "stack", "--engine=rootful")
    services = yaml.safe_load((tmp_path / "stack/compose.yaml").read_text())["services"]
    mounts = {
        name: {v["target"]: tmp_path / "stack" / v["source"] for v in service["volumes"]}
        for name, service in services.items()
    }
    for rank, name in enumerate(AWKWARD_NAMES):
        own = mounts[f"agent-{rank}"]
        assert services[f"agent-{rank}"]["labels"]["peeropt.agent"] == name.replace("$", "$$")
        assert read_credentials(own["/certs"]).holder.name == name
        assert digest(own[f"/data/agent-{rank}.npz"]) == digest(tmp_path / f"agent-{rank}.npz")
    sources = [source for own in mounts.values() for source in own.values()]
    for source in (*sources, tmp_path / "stack/certs/authority/ca.key"):
        assert sum(source.is_relative_to(other) for other in sources) == (source in sources)
    assert not any(service["user"].startswith("0:") for service in services.values())


@pytest.mark.parametrize(
    ("options", "inner_root", "namespace"),
    [("name=seccomp", False, None), ("name=rootless", True, None), ("name=userns", False, "host")],
)
def test_the_containers_user_is_the_keys_owner_on_the_host(
    tmp_path, monkeypatch, options, inner_root, namespace
):
    (tmp_path / "docker").write_text(f"#!/bin/sh\necho '[name=cgroupns {options}]'\n")
    (tmp_path / "docker").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    invoke("compose", awkward_job(tmp_path), "--out", tmp_path / "stack")
    service = yaml.safe_load((tmp_path / "stack/compose.yaml").read_text())["services"]["agent-0"]
    inside = int(service["user"].partition(":")[0])
    assert (inside == 0, service.get("userns_mode")) == (inner_root, namespace)
    owner = (tmp_path / "stack/certs/coordinator/tls.key").stat().st_uid
    assert owner == (os.getuid() if inner_root else inside)


@pytest.mark.parametrize("source", ["graph", "weights"])
def test_the_stacks_job_has_the_same_network_without_the_users_files(tmp_path, source):
    (tmp_path / "graph").write_text("Oslo Lima\nLima Pune\n")
    (tmp_path / "weights").write_text("0.7 0.3 0\n0.3 0.5 0.2\n0 0.2 0.8\n")
    shards = [(np.eye(2), np.ones(2))] * 3
    path = write_job(tmp_path, shards, problem={"loss": "squared"}, network={source: source})
    job = load_job(path)
    expected = blueprint(job.network, job.agents, job.seed)
    invoke("compose", path, "--out", tmp_path / "stack")
    (tmp_path / source).unlink()
    job = load_job(tmp_path / "stack/job/job.toml")
    assert blueprint(job.network, job.agents, job.seed) == expected


def test_nothing_is_written_over_unasked_and_never_the_users_data(tmp_path):
    job, out = awkward_job(tmp_path), tmp_path / "stack"
    invoke("compose", job, "--out", out)
    authority = digest(out / "certs/authority/ca.key")
    assert "is not empty" in invoke("compose", job, "--out", out, status=2)
    invoke("compose", job, "--out", out, "--overwrite")
    assert digest(out / "certs/authority/ca.key") == authority
    assert "could be lost" in invoke("compose", job, "--out", tmp_path, "--overwrite", status=2)


@on_docker
def test_compose_itself_reads_awkward_names_as_text(stack, tmp_path):
    invoke("compose", awkward_job(tmp_path), "--out", tmp_path / "stack")
    stack.variables["COMPOSE_FILE"] = str(tmp_path / "stack/compose.yaml")
    services = yaml.safe_load(stack.compose("config"))["services"]
    for rank, name in enumerate(AWKWARD_NAMES):
        assert services[f"agent-{rank}"]["labels"]["peeropt.agent"].replace("$$", "$") == name


@on_docker
def test_a9a_is_fitted_under_tls_and_no_container_can_read_anothers(stack, real_data, tmp_path):
    job = {
        "data": {"path": str(real_data / "a9a")},
        "problem": {"loss": "logistic", "l2": 1e-4},
        "network": {"names": ["New York", "coordinator", "$HOME: 東京"]},
    }
    (tmp_path / "job.toml").write_text(tomli_w.dumps(job))
    out = tmp_path / "stack"
    invoke("compose", tmp_path / "job.toml", "--out", out)
    stack.variables["COMPOSE_FILE"] = str(out / "compose.yaml")

    stack.compose("up", "--detach", "agent-0", "agent-1")  # they wait for the third
    secrets = {digest(path): path for path in [*out.rglob("*.key"), *out.glob("shards/*")]}
    assert len(secrets) == 8
    expected = {
        "coordinator": {out / "certs/coordinator/tls.key"},
        "agent-0": {out / "certs/agents/New York/tls.key", out / "shards/agent-0.npz"},
        "agent-1": {out / "certs/agents/coordinator/tls.key", out / "shards/agent-1.npz"},
    }
    for service, own in expected.items():
        (container,) = stack.containers(service)
        # The image was built before these secrets were made, so only a mount can hold one.
        mounts = [mount["Destination"] for mount in inspect(container)["Mounts"]]
        search = ["find", *mounts, "-type", "f", "-exec", "sha256sum", "{}", "+"]
        readable = run("docker", "exec", container, *search).split()
        assert {path for key, path in secrets.items() if key in readable} == own
    status = [*compose_command(), "exec", "-T", "coordinator", "peeropt", "status"]

    def ask(*prefix):
        command = [*status[:-2], *prefix, *status[-2:]]
        return subprocess.run(command, env=stack.env, capture_output=True, text=True)

    wait_until(lambda: "2 of 3 agents present" in ask().stdout, "two agents")
    assert "requires mutual TLS" in ask("env", "-u", "PEEROPT_CERTS").stderr

    stack.compose("up", "--detach")
    assert stack.exit_statuses() == {0}
    run_in_image("run", "job.toml", "--out", "local", cwd=tmp_path, reading=real_data)
    assert result_in(out / "runs/job")["status"] == "converged"
    assert result_in(out / "runs/job")["names"] == job["network"]["names"]
    assert weights_in(out / "runs/job").tobytes() == weights_in(tmp_path / "local").tobytes()
    scores = peeropt("predict", out / "runs/job", real_data / "a9a.t").stderr.split()
    assert float(scores[scores.index("accuracy") + 1]) > 0.845
