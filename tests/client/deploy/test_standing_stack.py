"""`peeropt compose --serve`, and a study on its containers with every site behind a firewall."""

import shlex

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import tomli_w
import yaml

import peeropt
from peeropt_core.job.toml_file import load_job
from peeropt_proto.tls.credentials import read_credentials
from tests.support import middleboxes
from tests.support.containers import inspect, on_docker, run
from tests.support.deployments import awkward_job, invoke
from tests.support.pooled_optimum import Pooled
from tests.support.processes import free_address, result_in, wait_until

SITES = {"Bonn": 60, "Lima": 90, "Oslo": 150, "Pune": 100}  # and their rows
FEATURES = ["a", "b", "c", "d"]
# The target, and the job's [problem]. Those with a constraint have no intercept.
MODELS = [
    ("y", {"loss": "squared"}),
    ("y", {"loss": "squared", "l2": 0.3}),
    ("y", {"loss": "squared", "l1": 0.2}),
    ("y", {"loss": "squared", "l1": 0.1, "l2": 0.1}),
    ("y", {"loss": "squared", "constraint": "nonnegative", "intercept": False}),
    ("ill", {"loss": "logistic"}),
    ("ill", {"loss": "logistic", "l1": 0.03}),
    ("ill", {"loss": "logistic", "l2": 0.1}),
    ("visits", {"loss": "poisson"}),
    ("y", {"loss": "squared", "constraint": "l1-ball", "radius": 1.5, "intercept": False}),
]


def test_standing_services_stay_up_and_only_the_coordinator_has_a_port(tmp_path):
    job, out = awkward_job(tmp_path), tmp_path / "stack"
    assert "Give --serve" in invoke("compose", job, "--out", out, "--analyst", "Ana", status=2)
    said = invoke("compose", job, "--out", out, "--serve", "--analyst", "Ana B", "--engine=rootful")
    assert f"--certs '{out}/certs/analysts/Ana B'" in said
    assert str(read_credentials(out / "certs/analysts/Ana B").holder) == "the analyst 'Ana B'"
    services = yaml.safe_load((out / "compose.yaml").read_text())["services"]
    assert {service["restart"] for service in services.values()} == {"unless-stopped"}
    assert all("--serve" in s.get("command", s.get("entrypoint")) for s in services.values())
    assert [name for name in services if {"ports", "networks"} & {*services[name]}] == [
        "coordinator"
    ]
    assert "certs/analysts" not in (out / "compose.yaml").read_text()


def test_a_bad_policy_is_refused_before_anything_is_written(tmp_path):
    (tmp_path / "policy.toml").write_text("min_row = 5")
    flags = ("--out", tmp_path / "stack", "--serve", "--policy", tmp_path / "policy.toml")
    assert "min_row" in invoke("compose", awkward_job(tmp_path), *flags, status=2)
    assert not (tmp_path / "stack").exists()


def test_the_reading_keys_go_to_the_sites_and_still_hold_for_the_test_file(tmp_path):
    write_sites(tmp_path)
    flags = ("--out", tmp_path / "stack", "--serve", "--engine=rootful")
    invoke("compose", tmp_path / "job.toml", *flags, "--set", f"data.test={tmp_path}/Bonn.csv")
    data = load_job(tmp_path / "stack/job/job.toml").data
    assert (data.names, data.test_reading.names) == (None, (*FEATURES, "y", "ill", "visits"))
    assert "--set=data.names=" in (tmp_path / "stack/compose.yaml").read_text()


def write_sites(folder):
    """Gives the pooled rows."""
    rng = np.random.default_rng(0)
    centres = np.repeat(rng.normal(0, 0.4, (len(SITES), 4)), list(SITES.values()), axis=0)
    rows = pd.DataFrame(centres + rng.standard_normal(centres.shape), columns=FEATURES)
    z = rows.to_numpy() @ [1.5, -1.0, 0.1, 0.5]
    rows["y"] = z + 1 + rng.standard_normal(len(z))
    rows["ill"] = (z + rng.logistic(size=len(z)) > 0).astype(int)
    rows["visits"] = rng.poisson(np.exp(0.3 * z + 1))
    for name, part in rows.groupby(np.repeat(list(SITES), list(SITES.values()))):
        part.to_csv(folder / f"{name}.csv", index=False, header=False)
    data = {"shards": [f"{name}.csv" for name in SITES], "target": "y", "names": [*rows]}
    job = {"data": data, "problem": {"loss": "squared"}, "network": {"names": list(SITES)}}
    (folder / "job.toml").write_text(tomli_w.dumps(job))
    return rows


def put_behind_firewalls(path):
    """Each site gets a network of its own. The last shares it with a proxy instead of the hub."""
    document = yaml.safe_load(path.read_text())
    services, sites = document["services"], [f"agent-{rank}" for rank in range(len(SITES))]
    for site in sites:
        document["networks"][site] = {"internal": True}
        services[site]["networks"] = [site]
        services[site]["command"].append("--no-listen")
    services["coordinator"]["networks"] += sites[:-1]
    services[sites[-1]]["command"].append("--proxy=http://proxy:3128")
    services["proxy"] = {
        "image": "peeropt",
        "entrypoint": ["python3", "/middleboxes.py", "0.0.0.0", "3128", "coordinator:7700"],
        "volumes": [f"{middleboxes.__file__}:/middleboxes.py:ro"],
        "networks": ["default", sites[-1]],
        "init": True,
    }
    path.write_text(yaml.safe_dump(document))
    return sites


def pooled_fit(rows, target, loss, **options):
    """The weights, and then the intercept if there is one."""
    X, y = rows[FEATURES].to_numpy(), rows[target].to_numpy(float)
    if loss == "poisson":
        return sm.GLM(y, sm.add_constant(X, prepend=False), sm.families.Poisson()).fit().params
    return Pooled(X, y, loss, **options).minimiser()


def open_ports(container):
    table = run("docker", "exec", container, "sh", "-c", "cat /proc/net/tcp*").splitlines()
    listening = [line.split()[1] for line in table if line.split()[3] == "0A"]
    return [address for address in listening if not address.startswith("0B00007F")]  # Docker's DNS


@on_docker
def test_four_sites_that_cannot_reach_each_other_fit_ten_models_with_no_restart(stack, tmp_path):
    rows, out, port = write_sites(tmp_path), tmp_path / "stack", free_address().rpartition(":")[2]
    (tmp_path / "policy.toml").write_text("masked = false\n")
    said = invoke(
        "compose",
        tmp_path / "job.toml",
        "--out",
        out,
        "--serve",
        "--policy",
        tmp_path / "policy.toml",
    )
    sites = put_behind_firewalls(out / "compose.yaml")
    stack.variables |= {"COMPOSE_FILE": str(out / "compose.yaml"), "COORDINATOR_PORT": port}
    stack.compose("up", "--detach")
    wait_until(lambda: stack.log().count("stands by") >= len(SITES), "the sites")

    containers = [stack.containers(site)[0] for site in sites]
    networks = [{*inspect(container)["NetworkSettings"]["Networks"]} for container in containers]
    assert len(set().union(*networks)) == sum(map(len, networks))
    assert not networks[-1] & {*inspect(stack.coordinator)["NetworkSettings"]["Networks"]}
    assert open_ports(stack.coordinator) and not any(map(open_ports, containers))

    remote = peeropt.connect(f"127.0.0.1:{port}", certs=out / "certs/analysts/analyst")
    for target, options in MODELS:
        by_defw = options.get("constraint") == "l1-ball"
        how = {"algorithm": "defw", "tolerance": 1e-3} if by_defw else {"tolerance": 1e-12}
        formula = f"{target} ~ {' + '.join(FEATURES)}" + " - 1" * ("intercept" in options)
        result = remote.solve({"problem": options}, formula=formula, **how)
        assert (result.status, result.names, result.recoveries) == ("converged", (*SITES,), 0)
        assert result.algorithm == ("defw" if by_defw else "newton")
        assert result.relayed_links == result.links != ()
        fitted = [*result.coef, result.intercept][: len(FEATURES) + options.get("intercept", True)]
        expected = pooled_fit(rows, target, **options)
        assert fitted == pytest.approx(expected, abs=5e-3 if by_defw else 1e-5), options

    printed = said.partition("with: peeropt ")[2].replace(":7700", f":{port}")
    invoke(*shlex.split(printed), "--out", tmp_path / "run")
    assert result_in(tmp_path / "run")["status"] == "converged"
    assert {inspect(container)["RestartCount"] for container in stack.containers()} == {0}
