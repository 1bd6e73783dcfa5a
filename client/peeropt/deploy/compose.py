"""A Compose stack for a user's own job, or for standing services on its data."""

import os
from pathlib import Path
from typing import Any

from peeropt.deploy.bundle import (
    CERTS,
    COORDINATOR_PORT,
    JOB_FOLDER,
    RUNS,
    STATE,
    Bundle,
    DeploymentFlags,
    Member,
    write_bundle,
)
from peeropt.deploy.container_user import ContainerUser
from peeropt.deploy.yaml_output import to_yaml, unexpanded
from peeropt_core.atomic_files import DiskFolder, write_file

# An agent exits with an error when the run fails, so both its restarts and its waits are bounded.
_RESTART, _WAIT_SECONDS = "on-failure:3", 30
_KEEP_UP = "unless-stopped"


def write_stack(flags: DeploymentFlags, user: ContainerUser) -> Bundle:
    """Write `flags.out`/compose.yaml, and all that it mounts."""
    bundle, stack = write_bundle(flags), _Stack(flags, user)
    services = {"coordinator": stack.coordinator(bundle)}
    services |= {member.service: stack.agent(bundle, member) for member in bundle.members}
    networks: dict[str, Any] = {"default": {"internal": True}}
    if flags.serve:  # Docker publishes no port of a network without a way out
        networks["analysts"] = {}
        port = COORDINATOR_PORT
        services["coordinator"] |= {
            "networks": list(networks),
            "ports": [f"127.0.0.1:${{COORDINATOR_PORT:-{port}}}:{port}"],
        }
        for service in services.values():
            service["restart"] = _KEEP_UP
    origin = "Written by peeropt compose. Start it: docker compose up"
    write_file(
        flags.out / "compose.yaml", to_yaml(origin, {"services": services, "networks": networks})
    )
    return bundle


class _Stack:
    def __init__(self, flags: DeploymentFlags, user: ContainerUser) -> None:
        self._out, self._image, self._user = flags.out, flags.image, user

    def coordinator(self, bundle: Bundle) -> dict[str, Any]:
        return self._service(
            entrypoint=list(map(unexpanded, bundle.coordinator_command)),
            environment=bundle.coordinator_variables,
            volumes=[
                self._mount(self._out / "job", JOB_FOLDER),
                self._mount(bundle.coordinator_certs, CERTS),
                self._mount(self._out / "runs", RUNS, writable=True),
            ],
        )

    def agent(self, bundle: Bundle, member: Member) -> dict[str, Any]:
        data = f"/data/{member.shard.name}"
        volumes = [
            self._mount(member.shard, data),
            self._mount(member.certs, CERTS),
            self._mount(self._out / "state" / member.service, STATE, writable=True),
        ]
        if bundle.agents_need_job_folder:
            volumes.append(self._mount(self._out / "job", JOB_FOLDER))
        variables = bundle.agent_variables("coordinator", data)
        if not bundle.serve:
            variables["PEEROPT_WAIT"] = str(_WAIT_SECONDS)
        return self._service(
            command=list(map(unexpanded, bundle.agent_arguments)),
            labels={"peeropt.agent": unexpanded(member.name)},
            environment=variables,
            volumes=volumes,
            restart=_RESTART,
            depends_on=["coordinator"],
        )

    def _service(self, **own: Any) -> dict[str, Any]:
        return {
            "image": unexpanded(self._image),
            **own,
            "user": f"{self._user.uid}:{self._user.gid}",
            **({"userns_mode": "host"} if self._user.host_namespace else {}),
            "init": True,
            "read_only": True,
            "tmpfs": ["/tmp"],
            "cap_drop": ["ALL"],
            "security_opt": ["no-new-privileges:true"],
        }

    def _mount(self, source: Path, target: str, *, writable: bool = False) -> dict[str, Any]:
        """Also makes a writable folder, and sees that the containers' user owns the source."""
        if writable:
            DiskFolder(source)
        if self._user.given_files:
            for path in (source, *(source.iterdir() if source.is_dir() and not writable else ())):
                os.chown(path, self._user.uid, self._user.gid, follow_symlinks=False)
        relative = f"./{source.relative_to(self._out)}"
        return {"type": "bind", "source": relative, "target": target, "read_only": not writable}
