"""The README and the manual, held against the product."""

import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import click
import pytest

from docs import write_commands
from peeropt.cli.main import peeropt
from peeropt.datasets import FOLDER
from peeropt_agent.policy.spec import Policy
from peeropt_core.algorithms import ALGORITHMS
from peeropt_core.algorithms.selection import settle
from peeropt_core.data.spec import DataSpec
from peeropt_core.graphs.spec import NetworkSpec
from peeropt_core.job.faults import Fault, Recovery
from peeropt_core.job.problem_spec import ProblemSpec
from peeropt_core.job.spec import StopSpec, parse_job
from peeropt_core.job_section import parse_section
from tests.conftest import ROOT

PAGES = {
    str(path.relative_to(ROOT)): path
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
}
TEXT = {name: path.read_text() for name, path in PAGES.items()}
REFERENCE = "".join(text + "## \n" for page, text in TEXT.items() if "/reference/" in page)
SECTIONS = {
    DataSpec: "reference/data.md",
    ProblemSpec: "reference/problems.md",
    NetworkSpec: "reference/networks.md",
    StopSpec: "reference/job.md",
    Recovery: "reference/job.md",
    Fault: "guides/faults.md",
}


def blocks(page, kind):
    """The container tests follow the blocks that say on which host they run."""
    found = re.findall(rf"^```{kind}\n(.*?)^```", TEXT[page], re.S | re.M)
    return [block for block in found if "# on " not in block]


def pages_with(kind):
    return [page for page in PAGES if blocks(page, kind)]


def flags_of(command):
    options = [option for option in command.params if isinstance(option, click.Option)]
    return {flag for option in options for flag in option.opts}


@pytest.fixture
def run(tmp_path):
    """In a folder that is like a clone, as far as the docs go."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    shutil.copytree(FOLDER, tmp_path / FOLDER.relative_to(ROOT))
    env = {**os.environ, "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    env.pop("PEEROPT_DATA", None)

    def run(*command):
        done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
        assert done.returncode == 0, f"{command[-1]}\n{done.stderr}"
        assert "Traceback" not in done.stderr

    return run


def commands_in(page):
    lines = [line for block in blocks(page, "sh") for line in block.split("\n")]
    return [line for line in lines if line.startswith("peeropt ")]


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if commands_in(page)])
def test_the_commands_run(page, run):
    for line in commands_in(page):
        run("sh", "-c", line)


@pytest.mark.slow
@pytest.mark.parametrize("page", pages_with("python"))
def test_the_snippets_run(page, run):
    run("python", "-c", "\n".join(blocks(page, "python")))


@pytest.mark.parametrize("page", pages_with("toml"))
def test_the_jobs_are_valid(page):
    for block in blocks(page, "toml"):
        tables = tomllib.loads(block)
        if block.startswith("# policy.toml"):
            parse_section(Policy, tables, "policy")
        elif "project" not in tables:
            settle(parse_job({"problem": {"loss": "squared"}} | tables))


@pytest.mark.parametrize("page", PAGES)
def test_every_command_flag_and_make_target_that_is_mentioned_exists(page):
    for name, rest in re.findall(r"(?:^|`)peeropt ([a-z]+)([^`\n#]*)", TEXT[page], re.M):
        if "--" in rest:
            assert set(re.findall(r"--[a-z0-9-]+", rest)) <= flags_of(peeropt.commands[name])
    rules = (ROOT / "Makefile").read_text() + (ROOT / "docker/image.mk").read_text()
    for target in re.findall(r"(?:^|`)make ([a-z-]+)", TEXT[page], re.M):
        assert f"\n{target}:" in rules


def test_the_page_of_commands_is_current():
    assert TEXT["docs/reference/commands.md"] == write_commands.page(), "Run make docs."


@pytest.mark.parametrize("section", SECTIONS)
def test_every_job_key_has_a_row_on_a_page_that_the_reference_names(section):
    page = SECTIONS[section]
    rows = " ".join(re.findall(r"^\| (.*?) \|", TEXT[f"docs/{page}"], re.M))
    assert [key for key in section.__struct_encode_fields__ if f"`{key}`" not in rows] == []
    link = os.path.relpath(page, "reference")
    assert link == "job.md" or f"({link}" in TEXT["docs/reference/job.md"]


def test_every_key_of_the_policy_has_a_row_with_its_default():
    rows = dict(re.findall(r"^\| `(\w+)` \| `?(.*?)`? \|", TEXT["docs/reference/policy.md"], re.M))
    for key in Policy.__struct_fields__:
        default = getattr(Policy(), key)
        assert rows[key] == {None: "all", (): "none"}.get(default, str(default).lower())


@pytest.mark.parametrize("name", ALGORITHMS.built_in)
def test_every_algorithm_is_described_with_its_options(name):
    own = re.search(rf"^## {name}\n(.*?)^## ", REFERENCE, re.S | re.M)
    rows = re.findall(rf"^\|[^|\n]*(?:\| )?`{name}`.*", REFERENCE, re.M)
    text = own[1] if own else " ".join(rows).replace("as `extra`", "`step`")
    assert text
    assert [
        key for key in ALGORITHMS[name].Options.__struct_fields__ if f"`{key}`" not in text
    ] == []


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", TEXT[page]):
        path = PAGES[page].parent / target if target else PAGES[page]
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]


def test_the_contents_list_every_page():
    listed = {f"docs/{page}" for page in re.findall(r"\]\((.*?)\)", TEXT["docs/README.md"])}
    assert PAGES.keys() - listed == {"README.md", "docs/README.md"}


def test_help_imports_nothing_heavy(run):
    heavy = "{'numpy', 'scipy', 'grpc', 'pyarrow', 'rich', 'cryptography'}"
    run("python", "-c", f"import sys, peeropt.cli.main; assert not {heavy} & set(sys.modules)")
