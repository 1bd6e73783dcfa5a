import os
import signal
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")

# Tests run side by side, and BLAS threads would only fight over the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")

# A shell's background jobs ignore SIGINT, and the processes that tests start would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

ROOT = Path(__file__).parent.parent


def unavailable(reason):
    """Skip the test, unless this is CI, where nothing may be skipped."""
    (pytest.fail if os.environ.get("PEEROPT_NO_SKIPS") else pytest.skip)(reason)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "real_data" in item.fixturenames:
            item.add_marker("real_data")
        if "launcher" in item.fixturenames:
            item.add_marker("slow")


@pytest.fixture(scope="session")
def real_data():
    """The folder of public data sets, which docs/guides/development.md lists."""
    folder = Path(os.environ.get("PEEROPT_DATA", ROOT.parent / "shared" / "data")).resolve()
    if not folder.is_dir():
        unavailable(f"{folder} is missing: set PEEROPT_DATA to the folder of public data sets")
    return folder
