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


@pytest.mark.parametrize("way", ["wheel", "git"])
def test_the_demo_runs_from_a_fresh_installation(tmp_path, way):
    if UV is None or not (ROOT / ".git").exists():
        pytest.skip("needs a git checkout, and uv as `make test` installs it")
    source = f"git+file://{ROOT}"
    if way == "wheel":
        run(UV, "build", "--wheel", "--out-dir", tmp_path, ROOT, cwd=tmp_path)
        (source,) = tmp_path.glob("*.whl")
    run(UV, "venv", "--python", sys.executable, "env", cwd=tmp_path)
    run(UV, "pip", "install", "--python", "env", source, cwd=tmp_path)
    assert "converged" in run("env/bin/peeropt", "demo", cwd=tmp_path)
    assert "<svg" in (tmp_path / "runs" / "demo" / "report.html").read_text()
    (site,) = tmp_path.glob("env/lib/*/site-packages")
    assert not {"agent", "client", "core", "proto", "tests"} & {p.name for p in site.iterdir()}
