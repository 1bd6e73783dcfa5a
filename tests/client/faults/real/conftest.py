import pytest

from peeropt.local.fork_server import ForkServer
from tests.support.real_runs import Launcher


@pytest.fixture(scope="package")
def launcher():
    with ForkServer() as fork_server:
        yield Launcher(fork_server)
