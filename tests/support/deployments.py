"""For the commands that only write files."""

import numpy as np
from click.testing import CliRunner

from peeropt.cli.main import peeropt
from tests.support.processes import write_job

AWKWARD_NAMES = ["no", "1e3", "0o7", "${HOME} $(id)", "a: [b] #c", "\"'\\", "../東京", "*x", "y"]


def awkward_job(folder):
    shards = [(np.eye(2) + rank, np.ones(2)) for rank in range(len(AWKWARD_NAMES))]
    return write_job(folder, shards, problem={"loss": "squared"}, network={"names": AWKWARD_NAMES})


def invoke(*arguments, status=0):
    """The command's output, without the cost of a process."""
    done = CliRunner().invoke(peeropt, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == status, done.output
    return done.output
