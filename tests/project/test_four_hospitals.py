"""The guide's commands print what it shows."""

import re
import shlex
import shutil

import pytest

from tests.conftest import ROOT
from tests.support.deployments import invoke

GUIDE = (ROOT / "docs/guides/four-hospitals.md").read_text()


def lasting(text):
    """From the table's heading, with numbers cut to the digits that all hardware agrees on."""
    table = text[re.search(r"^(term|prediction)\b", text, re.M).start() :]
    return re.sub(r"(\.\d{8})\d+", r"\1", table).strip()


@pytest.mark.slow
def test_the_guide_shows_what_its_commands_print(real_data, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(real_data / "heart", tmp_path, dirs_exist_ok=True))
    (tmp_path / "heart.toml").write_text(re.search(r"```toml\n(.*?)```", GUIDE, re.S)[1])
    steps = re.findall(r"^\$ (.*?)\n(.*?)(?=^\$ |^```)", GUIDE, re.S | re.M)
    assert len(steps) == 6
    for command, shown in steps:
        program, *words = shlex.split(command)
        if program == "cat":
            (tmp_path / words[0]).write_text(shown)
        else:
            printed = invoke(*words, *["--simulate"] * (words[0] == "run"))
            assert lasting(printed) == lasting(shown)
