"""Installed as users install it, away from the checkout."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.conftest import ROOT

pytestmark = pytest.mark.slow

UV = shutil.which("uv", path=str(Path(sys.executable).parent))


def run(*words, cwd):
    done = subprocess.run(list(map(str, words)), cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


SERVE = """
import asyncio
from peeropt_proto.grpc_transport import GrpcTransport, Route, Trust

async def main():
    async with GrpcTransport(Trust()).serve("127.0.0.1:0", {Route.LINK: None}) as address:
        print(address)

asyncio.run(main())
"""


def test_a_checkout_that_wants_crlf_leaves_the_scripts_runnable(tmp_path):
    run("git", "-c", "core.autocrlf=true", "clone", "--quiet", ROOT, "clone", cwd=tmp_path)
    scripts = [*(tmp_path / "clone").rglob("*.sh"), tmp_path / "clone/.ci/run"]
    assert len(scripts) > 3 and [path for path in scripts if b"\r" in path.read_bytes()] == []


# The oldest protobuf beside the newest of all else, as pip picks them in an older environment.
@pytest.mark.parametrize(("way", "held"), [("wheel", ["protobuf==5.27.2"]), ("git", [])])
def test_the_demo_and_a_service_run_from_a_fresh_installation(tmp_path, way, held):
    if UV is None or not (ROOT / ".git").exists():
        pytest.skip("needs a git checkout, and uv as `make test` installs it")
    source = f"git+file://{ROOT}"
    if way == "wheel":
        run(UV, "build", "--wheel", "--out-dir", tmp_path, ROOT, cwd=tmp_path)
        (source,) = tmp_path.glob("*.whl")
    run(UV, "venv", "--python", sys.executable, "env", cwd=tmp_path)
    run(UV, "pip", "install", "--python", "env", source, *held, cwd=tmp_path)
    assert "127.0.0.1:" in run("env/bin/python", "-c", SERVE, cwd=tmp_path)
    assert "converged" in run("env/bin/peeropt", "demo", cwd=tmp_path)
    assert "<svg" in (tmp_path / "runs" / "demo" / "report.html").read_text()
    (site,) = tmp_path.glob("env/lib/*/site-packages")
    assert not {"agent", "client", "core", "proto", "tests"} & {p.name for p in site.iterdir()}
