"""Compose stacks and stand-in machines on the real Docker engine. All clean up after themselves."""

import json
import os
import re
import secrets
import shutil
import subprocess
from contextlib import AbstractContextManager
from functools import cache
from pathlib import Path

import pytest

from tests.support.processes import PATIENCE, free_address

ROOT = Path(__file__).parents[2]
ON_DOCKER = [
    pytest.mark.docker,
    pytest.mark.slow,
    pytest.mark.xdist_group("docker"),
    pytest.mark.timeout(900),
]


def on_docker(test):
    for mark in ON_DOCKER:
        test = mark(test)
    return test


def run(*command, **options):
    """Its standard output, if it succeeds."""
    done = subprocess.run(
        list(map(str, command)), capture_output=True, text=True, timeout=4 * PATIENCE, **options
    )
    assert done.returncode == 0, f"{command}\n{done.stdout}\n{done.stderr}"
    return done.stdout.strip()


def run_in_image(*arguments, cwd, reading=None):
    """`peeropt` in one container, for a reference whose bits other containers must match.

    The host's would not do: its Python, its libraries and its BLAS kernel may round differently.
    """
    mounts = [f"--volume={cwd}:/work", *([f"--volume={reading}:{reading}:ro"] if reading else [])]
    user = f"--user={os.getuid()}:{os.getgid()}"
    run("docker", "run", "--rm", "--network=none", user, *mounts, "peeropt", *arguments)


@cache
def compose_command(*, old=False):
    """Today's Compose, as a program on the PATH or as Docker's plugin, or else Compose 1.x."""
    programs = (shutil.which("docker-compose", path=folder) for folder in os.get_exec_path())
    for command in [*([program] for program in programs if program), ["docker", "compose"]]:
        asked = subprocess.run([*command, "version", "--short"], capture_output=True, text=True)
        if asked.returncode == 0 and asked.stdout.startswith("1.") == old:
            return command
    return None


def inspect(container):
    return json.loads(run("docker", "inspect", container))[0]


def guide_section(title):
    guides = "".join(path.read_text() + "##\n" for path in sorted(ROOT.glob("docs/guides/*.md")))
    return re.search(rf"^#+ {title}\n(.*?)^##", guides, re.M | re.S)[1]


def guide_blocks(title):
    return re.findall(r"```sh\n(.*?)```", guide_section(title), re.S)


def guide_table(title):
    """By its first cell, the other cells of each row, without their backticks."""
    rows = re.findall(r"^\| (.*) \|$", guide_section(title).replace("`", ""), re.M)
    return {first: rest for first, *rest in (row.split(" | ") for row in rows[2:])}


class Stack(AbstractContextManager):
    """The root compose.yaml, unless `variables` is given another COMPOSE_FILE."""

    def __init__(self):
        self.program = compose_command()
        self.variables = {
            "COMPOSE_PROJECT_NAME": f"peeropt-test-{secrets.token_hex(4)}",
            "COMPOSE_FILE": str(ROOT / "compose.yaml"),
            "COMPOSE_HTTP_TIMEOUT": str(4 * PATIENCE),
            "PAGE_PORT": free_address().rpartition(":")[2],
        }

    def __exit__(self, kind, *_):
        if kind is not None:
            print(self.compose("logs", "--no-color"))
        self.compose("down", "--volumes", "--remove-orphans", "--timeout", "1")

    @property
    def env(self):
        return {**os.environ, **self.variables}

    def compose(self, *arguments):
        return run(*self.program, *arguments, env=self.env)

    def shell(self, script, cwd=None):
        """Commands from the docs, which write `docker compose` for either version."""
        script = script.replace("docker compose", " ".join(self.program))
        return run("bash", "-ec", script, env=self.env, cwd=cwd)

    def containers(self, service=None):
        labels = [f"project={self.variables['COMPOSE_PROJECT_NAME']}"]
        labels += [f"service={service}"] if service else []
        filters = (f"--filter=label=com.docker.compose.{label}" for label in labels)
        return run("docker", "ps", "--all", "--quiet", *filters).split()

    @property
    def coordinator(self):
        return self.containers("coordinator")[0]

    def log(self):
        """The coordinator's."""
        return run("sh", "-c", f"docker logs {self.coordinator} 2>&1")

    def exit_statuses(self):
        return {int(status) for status in run("docker", "wait", *self.containers()).split()}


class Hosts(AbstractContextManager):
    """Idle containers on a network with no way out, which know each other by name."""

    def __init__(self):
        self.prefix = f"peeropt-test-{secrets.token_hex(4)}"
        self._containers = []
        run("docker", "network", "create", "--internal", self.prefix)

    def __exit__(self, *_):
        if self._containers:
            run("docker", "rm", "--force", *self._containers)
        run("docker", "network", "rm", self.prefix)

    def add(self, host, *options):
        self._containers.append(name := f"{self.prefix}-{host}")
        place = ["--name", name, "--network", self.prefix, "--network-alias", host]
        idle = ["--no-healthcheck", "--entrypoint", "sleep", "peeropt", "1800"]
        run("docker", "run", "--detach", *place, *options, *idle)

    def on(self, host):
        """What to put before a command to run it there."""
        return ["docker", "exec", "--interactive", f"{self.prefix}-{host}"]
