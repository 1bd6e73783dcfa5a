"""Kubernetes manifests: a Secret, a volume and a Job, or if standing a Deployment, per process."""

import re
from base64 import b64encode
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from peeropt.deploy.bundle import (
    AGENT_PORT,
    CERTS,
    COORDINATOR_PORT,
    IMAGE_USER,
    JOB_FOLDER,
    RUNS,
    STATE,
    Bundle,
    DeploymentFlags,
    Member,
    write_bundle,
)
from peeropt.deploy.certificate_folder import write_private
from peeropt.deploy.yaml_output import to_yaml, unexpanded
from peeropt_core.atomic_files import write_file
from peeropt_core.errors import InputError
from peeropt_proto.tls.credentials import AUTHORITY, CERTIFICATE, KEY, REVOCATIONS

Manifest = dict[str, Any]

_MAX_CONFIG_BYTES = 1_000_000
_LINGER_SECONDS = 3600  # files can be copied only out of a pod that still runs
_LOADER = "wait-for-shard"  # load-shards.sh knows this name
_HEALTHY = {"exec": {"command": ["peeropt-healthy"]}, "timeoutSeconds": 10}
_CONFINED = {
    "allowPrivilegeEscalation": False,
    "readOnlyRootFilesystem": True,
    "capabilities": {"drop": ["ALL"]},
}


def write_manifests(flags: DeploymentFlags, prefix: str, storage: str) -> Bundle:
    if not re.fullmatch(r"[a-z]([a-z0-9-]{0,38}[a-z0-9])?", prefix):
        raise InputError(
            f"Kubernetes does not take {prefix!r} as a name. Give a --prefix of up to 40 small "
            "letters, digits and inner hyphens that begins with a letter."
        )
    if not re.fullmatch(r"[1-9][0-9]*[MGT]i?", storage):
        raise InputError(f"{storage!r} is not a size. Give --storage such as 500Mi or 20Gi.")
    bundle = write_bundle(flags, _check_size)
    app = _App(prefix, flags.image, storage, bundle)
    manifests = [*app.coordinator(), *(m for member in bundle.members for m in app.agent(member))]
    secrets = [app.secret("coordinator", bundle.coordinator_certs)]
    secrets += [app.secret(member.service, member.certs) for member in bundle.members]
    origin = "Written by peeropt kubernetes."
    write_file(flags.out / "manifests.yaml", to_yaml(origin, *manifests))
    private = to_yaml(f"{origin} It holds private keys: do not commit it.", *secrets)
    write_private(flags.out, {"secrets.yaml": private})
    write_file(flags.out / "load-shards.sh", app.loading_script().encode())
    return bundle


def _check_size(job_files: dict[str, bytes]) -> None:
    if sum(map(len, job_files.values())) > _MAX_CONFIG_BYTES:
        raise InputError("The job and its graph exceed a ConfigMap's 1 MB. Use a named topology.")


@dataclass(frozen=True)
class _App:
    prefix: str
    image: str
    storage: str
    bundle: Bundle

    def secret(self, role: str, folder: Path) -> Manifest:
        paths = (folder / name for name in (AUTHORITY, CERTIFICATE, KEY, REVOCATIONS))
        files = {path.name: path.read_bytes() for path in paths if path.exists()}
        return self._object("v1", "Secret", role, type="kubernetes.io/tls", data=_encoded(files))

    def coordinator(self) -> list[Manifest]:
        role, files = "coordinator", dict(self.bundle.job_files)
        job = {"job.toml": files.pop("job.toml").decode()}
        variables = self.bundle.coordinator_variables
        if not self.bundle.serve:
            variables["PEEROPT_LINGER"] = str(_LINGER_SECONDS)
        container = self._container(role, variables, RUNS)
        container["command"] = list(map(unexpanded, self.bundle.coordinator_command))
        container["ports"] = [{"name": "grpc", "containerPort": COORDINATOR_PORT}]
        service = {
            "selector": self._labels(role),
            "ports": [{"name": "grpc", "port": COORDINATOR_PORT}],
        }
        return [
            self._object("v1", "ConfigMap", "job", data=job, binaryData=_encoded(files)),
            self._object("v1", "Service", role, spec=service),
            *self._workload(role, {"containers": [container]}),
        ]

    def agent(self, member: Member) -> list[Manifest]:
        shard = _shard_in_pod(member)
        variables = self.bundle.agent_variables(self._name("coordinator"), shard)
        # The brackets suit either family of address. Not every cluster shows a pod's own to others.
        variables["PEEROPT_ADVERTISE"] = f"[$(POD_IP)]:{AGENT_PORT}"
        container = self._container("agent", variables, STATE)
        own_ip = {"name": "POD_IP", "valueFrom": {"fieldRef": {"fieldPath": "status.podIP"}}}
        container["env"].insert(0, own_ip)
        container["args"] = list(map(unexpanded, self.bundle.agent_arguments))
        container["ports"] = [{"name": "grpc", "containerPort": AGENT_PORT}]
        loader = {
            **self._image(_LOADER),
            "command": ["sh", "-c", f"trap 'exit 1' TERM; until [ -e {shard} ]; do sleep 1; done"],
            "volumeMounts": [{"name": "disk", "mountPath": STATE}],
        }
        pod = {"initContainers": [loader], "containers": [container]}
        claim, workload = self._workload(member.service, pod)
        workload["metadata"]["annotations"] = {"peeropt/agent": member.name}
        return [claim, workload]

    def loading_script(self) -> str:
        script = Path(__file__).with_name("load-shards.sh").read_text(encoding="utf-8")
        kind = "deployment" if self.bundle.serve else "job"
        for member in self.bundle.members:
            labels = ",".join(map("=".join, self._labels(member.service).items()))
            script += f"kind={kind} name={self._name(member.service)} shard={member.shard.name}\n"
            script += f'labels={labels}\nload "$@"\n'
        return script

    def _name(self, role: str) -> str:
        return f"{self.prefix}-{role}"

    def _labels(self, role: str) -> dict[str, str]:
        labels = {"name": "peeropt", "instance": self.prefix, "component": role}
        return {f"app.kubernetes.io/{key}": value for key, value in labels.items()}

    def _object(self, api: str, kind: str, role: str, **body: Any) -> Manifest:
        metadata = {"name": self._name(role), "labels": self._labels(role)}
        return {"apiVersion": api, "kind": kind, "metadata": metadata, **body}

    def _image(self, name: str) -> Manifest:
        return {
            "name": name,
            "image": self.image,
            "imagePullPolicy": "IfNotPresent",
            "securityContext": _CONFINED,
        }

    def _container(self, name: str, variables: Mapping[str, str], disk: str) -> Manifest:
        return {
            **self._image(name),
            "env": [{"name": key, "value": value} for key, value in variables.items()],
            "volumeMounts": [
                {"name": "certs", "mountPath": CERTS, "readOnly": True},
                {"name": "job", "mountPath": JOB_FOLDER, "readOnly": True},
                {"name": "disk", "mountPath": disk},
                {"name": "scratch", "mountPath": "/tmp"},
            ],
            "resources": {"requests": {"cpu": "100m", "memory": "256Mi"}},
            # The kubelet's gRPC probe cannot pass mutual TLS.
            "startupProbe": {**_HEALTHY, "periodSeconds": 2, "failureThreshold": 150},
            "readinessProbe": {**_HEALTHY, "periodSeconds": 10},
            "livenessProbe": {**_HEALTHY, "periodSeconds": 30, "failureThreshold": 20},
        }

    def _workload(self, role: str, containers: Manifest) -> list[Manifest]:
        name, user = self._name(role), IMAGE_USER
        claim = {
            "accessModes": ["ReadWriteOnce"],
            "resources": {"requests": {"storage": self.storage}},
        }
        pod = {
            "restartPolicy": "Always" if self.bundle.serve else "OnFailure",
            "automountServiceAccountToken": False,
            "enableServiceLinks": False,  # they would set PEEROPT_ variables
            "securityContext": {
                "runAsNonRoot": True,
                "runAsUser": user,
                "runAsGroup": user,
                "fsGroup": user,
                "seccompProfile": {"type": "RuntimeDefault"},
            },
            **containers,
            "volumes": [
                {"name": "certs", "secret": {"secretName": name, "defaultMode": 0o440}},
                {"name": "job", "configMap": {"name": self._name("job")}},
                {"name": "disk", "persistentVolumeClaim": {"claimName": name}},
                {"name": "scratch", "emptyDir": {}},
            ],
        }
        template = {"metadata": {"labels": self._labels(role)}, "spec": pod}
        if self.bundle.serve:
            spec = {
                "replicas": 1,
                "strategy": {"type": "Recreate"},  # two pods cannot share the volume
                "selector": {"matchLabels": self._labels(role)},
                "template": template,
            }
            workload = self._object("apps/v1", "Deployment", role, spec=spec)
        else:
            spec = {"backoffLimit": 6, "template": template}
            workload = self._object("batch/v1", "Job", role, spec=spec)
        return [self._object("v1", "PersistentVolumeClaim", role, spec=claim), workload]


def _shard_in_pod(member: Member) -> str:
    return f"{STATE}/{member.shard.name}"


def _encoded(files: Mapping[str, bytes]) -> dict[str, str]:
    return {name: b64encode(data).decode() for name, data in files.items()}
