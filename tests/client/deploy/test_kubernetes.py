import os
import re
import subprocess
from base64 import b64decode

import kubernetes_validate
import pytest
import yaml

from peeropt.deploy.certificate_folder import CertificateFolder
from peeropt_proto.tls.identity import Holder
from tests.support.deployments import AWKWARD_NAMES, awkward_job, invoke


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("kubernetes")
    invoke("kubernetes", awkward_job(folder), "--out", folder / "out", "--prefix", "trial")
    return folder / "out"


@pytest.fixture(scope="module")
def objects(out):
    found = [one for path in out.glob("*.yaml") for one in yaml.safe_load_all(path.read_text())]
    return {(one["kind"], one["metadata"]["name"]): one for one in found}


def test_every_kind_of_object_passes_the_strict_schemas(objects):
    version = kubernetes_validate.utils.latest_version()
    checked = [one for (_, name), one in objects.items() if not re.search("agent-[^3]", name)]
    for one in checked:  # the agents' are alike, and each check loads the schemas anew
        kubernetes_validate.validate(one, version, strict=True)
    kinds = {"ConfigMap", "Service", "Secret", "PersistentVolumeClaim", "Job"}
    assert {one["kind"] for one in checked} == kinds
    with pytest.raises(kubernetes_validate.ValidationError):
        kubernetes_validate.validate({**checked[0], "misspelt": 1}, version, strict=True)


def test_each_pod_has_probes_and_only_its_own_volume_and_key(out, objects):
    for rank, name in (*enumerate(AWKWARD_NAMES), (None, None)):
        own = "trial-coordinator" if name is None else f"trial-agent-{rank}"
        pod = objects["Job", own]["spec"]["template"]["spec"]
        certs, job, disk, _ = pod["volumes"]
        assert certs["secret"]["secretName"] == disk["persistentVolumeClaim"]["claimName"] == own
        assert {("ConfigMap", job["configMap"]["name"]), ("PersistentVolumeClaim", own)} <= {
            *objects
        }
        held = {file: b64decode(data) for file, data in objects["Secret", own]["data"].items()}
        assert held == {
            p.name: p.read_bytes()
            for p in CertificateFolder(out / "certs").folder(Holder.listening(name)).iterdir()
        }
        assert {"startupProbe", "readinessProbe", "livenessProbe"} <= pod["containers"][0].keys()
    labels = objects["Job", "trial-coordinator"]["spec"]["template"]["metadata"]["labels"]
    assert objects["Service", "trial-coordinator"]["spec"]["selector"] == labels
    assert (out / "secrets.yaml").stat().st_mode & 0o777 == 0o600


def test_names_stay_text_for_any_parser(out, objects):
    for rank, name in enumerate(AWKWARD_NAMES):
        metadata = objects["Job", f"trial-agent-{rank}"]["metadata"]
        assert metadata["annotations"] == {"peeropt/agent": name}
    values = re.findall(r"peeropt/agent: (.*)", (out / "manifests.yaml").read_text())
    assert [value for value in values if value[0] not in "'\""] == []


def test_standing_services_are_deployments_that_the_loading_script_finds(tmp_path):
    out = tmp_path / "out"
    said = invoke("kubernetes", awkward_job(tmp_path), "--out", out, "--serve")
    assert "port-forward service/peeropt-coordinator" in said and "certs/analysts/analyst" in said
    found = list(yaml.safe_load_all((out / "manifests.yaml").read_text()))
    workloads = [one for one in found if "template" in one.get("spec", {})]
    assert [one["kind"] for one in workloads] == ["Deployment"] * (1 + len(AWKWARD_NAMES))
    for one in workloads[:2]:
        kubernetes_validate.validate(one, kubernetes_validate.utils.latest_version(), strict=True)
        pod, labels = one["spec"]["template"], one["spec"]["selector"]["matchLabels"]
        assert (pod["metadata"]["labels"], pod["spec"]["restartPolicy"]) == (labels, "Always")
        (container,) = pod["spec"]["containers"]
        assert "--serve" in container.get("args", container.get("command"))
    assert "kind=deployment name=peeropt-agent-0 " in (out / "load-shards.sh").read_text()
    assert "analyst" not in (out / "secrets.yaml").read_text()


# A cluster in a folder. The first pod is late, and a pod's loader ends once its shard is there.
KUBECTL = """#!/bin/bash
cd "$CLUSTER" && [ "$1 $2" = "--namespace study" ] || exit 9
if [ "$3" = get ]; then
    if [ ! -e scheduled ]; then touch scheduled; echo '{"waiting":{}}'
    elif [ -e job/trial-"${6##*component=}"/*.npz ]; then echo '{"terminated":{"exitCode":0}}'
    else echo '{"running":{}}'; fi
else
    [ -e scheduled ] && [ ! -e "$5"/*.npz ] && mkdir -p "$5" && cd "$5" && sh -c "${11//\\/state/.}"
fi
"""


@pytest.fixture
def load(out, tmp_path):
    for name, script in {"kubectl": KUBECTL, "sleep": "#!/bin/sh\n"}.items():
        (tmp_path / name).write_text(script)
        (tmp_path / name).chmod(0o755)
    env = {**os.environ, "PATH": f"{tmp_path}:{os.environ['PATH']}", "CLUSTER": str(tmp_path)}
    command = ["sh", out / "load-shards.sh", "--namespace", "study"]
    return lambda **more: subprocess.run(command, env=env | more, capture_output=True, text=True)


def test_the_loading_script_gives_up_on_a_pod_that_does_not_come(load):
    done = load(PATIENCE="0")
    assert done.returncode == 1 and "trial-agent-0 took no shard" in done.stderr


def test_the_loading_script_waits_fills_each_volume_and_can_run_again(out, objects, load, tmp_path):
    first, second = load(), load()
    assert (first.returncode, second.returncode) == (0, 0), first.stderr
    assert "Waiting for the pod of trial-agent-0" in first.stdout
    assert second.stdout.count("has its shard already") == len(AWKWARD_NAMES)
    for rank in range(len(AWKWARD_NAMES)):
        pod = objects["Job", f"trial-agent-{rank}"]["spec"]["template"]["spec"]
        (data,) = (v["value"] for v in pod["containers"][0]["env"] if v["name"] == "PEEROPT_DATA")
        assert data in pod["initContainers"][0]["command"][-1]
        loaded = tmp_path / f"job/trial-agent-{rank}" / data.removeprefix("/state/")
        assert loaded.read_bytes() == (out.parent / f"agent-{rank}.npz").read_bytes()


@pytest.mark.parametrize("flag", ["--prefix=My App", "--prefix=a-", "--storage=lots"])
def test_what_kubernetes_would_refuse_is_refused_before_anything_is_written(tmp_path, flag):
    error = invoke("kubernetes", awkward_job(tmp_path), "--out", tmp_path / "out", flag, status=2)
    assert flag.partition("=")[0] in error and not (tmp_path / "out").exists()


def test_a_job_beyond_an_annotations_256_kib_is_applied_on_the_server(tmp_path):
    (tmp_path / "large.py").write_text("#" * 300_000)
    flags = ["--out", tmp_path / "out", "--plugin", tmp_path / "large.py"]
    assert "kubectl apply --server-side" in invoke("kubernetes", awkward_job(tmp_path), *flags)


def test_a_job_too_large_for_a_config_map_leaves_no_keys_behind(tmp_path):
    (tmp_path / "large.py").write_text("#" * 1_000_001)
    flags = ["--out", tmp_path / "out", "--plugin", tmp_path / "large.py"]
    assert "1 MB" in invoke("kubernetes", awkward_job(tmp_path), *flags, status=2)
    assert not (tmp_path / "out").exists()
