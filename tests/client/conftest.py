import shutil
import subprocess

import pytest

from tests.conftest import unavailable
from tests.support.containers import Hosts, Stack, compose_command


@pytest.fixture(scope="session")
def engine():
    """Docker, Compose and the image. Nothing here builds or pulls one."""
    if not shutil.which("docker") or not compose_command():
        lack = "Docker with Compose 2 or later is not installed"
    elif subprocess.run(["docker", "image", "inspect", "peeropt"], capture_output=True).returncode:
        lack = "there is no Docker engine with the image peeropt: run `make image`"
    else:
        return
    unavailable(lack)


@pytest.fixture
def stack(engine):
    with Stack() as made:
        yield made


@pytest.fixture
def hosts(engine):
    with Hosts() as made:
        yield made
