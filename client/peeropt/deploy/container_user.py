"""Which user a stack's containers run as. Only their owner can read the keys that they mount."""

import os
import subprocess
from dataclasses import dataclass

from peeropt.deploy.bundle import IMAGE_USER


@dataclass(frozen=True)
class ContainerUser:
    uid: int
    gid: int
    given_files: bool = False  # the mounted files are handed over to this user
    host_namespace: bool = False  # the engine must not remap the user


def container_user(engine: str) -> ContainerUser:
    """`engine` is rootful, rootless, userns-remap, or auto to ask the Docker that is at hand."""
    if engine == "auto":
        engine = _detected_engine()
    if engine == "rootless":  # there a container's root is the user who started the engine
        return ContainerUser(0, 0)
    remapped = engine == "userns-remap"
    if os.getuid() == 0:
        return ContainerUser(IMAGE_USER, IMAGE_USER, given_files=True, host_namespace=remapped)
    return ContainerUser(os.getuid(), os.getgid(), host_namespace=remapped)


def _detected_engine() -> str:
    command = ["docker", "info", "--format", "{{.SecurityOptions}}"]
    try:
        options = subprocess.run(command, capture_output=True, text=True, timeout=10).stdout
    except (OSError, subprocess.TimeoutExpired):
        return "rootful"
    if "name=rootless" in options:
        return "rootless"
    return "userns-remap" if "name=userns" in options else "rootful"
