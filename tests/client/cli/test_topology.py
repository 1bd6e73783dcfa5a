import json
import math

import pytest
from click.testing import CliRunner

from peeropt.cli.commands.topology import command
from peeropt_core.errors import InputError


def show(*arguments):
    return CliRunner().invoke(command, list(map(str, arguments)), catch_exceptions=False).output


def facts(*arguments):
    return json.loads(show(*arguments, "--json"))


def test_a_ring_has_its_textbook_figures():
    found = facts("ring", "--agents", 10)
    assert (found["links"], found["diameter"], found["tree_depth"]) == (10, 5, 5)
    assert (found["degrees"], found["weights"]) == ([2] * 10, [1 / 3] * 10)
    assert found["spectral_gap"] == pytest.approx(2 / 3 * (1 - math.cos(math.pi / 5)))


def test_one_agent_is_a_network():
    assert facts("star", "--agents", 1)["weights"] == []
    assert "diameter      0" in show("star", "--agents", 1)


def test_a_graph_file_is_shown_with_its_names(tmp_path):
    (tmp_path / "sites").write_text("oslo [bold]bonn\n[bold]bonn rome\n")
    lines = show(tmp_path / "sites").splitlines()
    assert "degrees       1 to 2, mean 1.33" in lines
    assert "tree depth    1, from [bold]bonn" in lines
    assert "   1  [bold]bonn  0, 2" in lines


def test_a_directed_graph_shows_who_sends_to_whom(tmp_path):
    (tmp_path / "sites").write_text("oslo bonn\nbonn rome\nrome oslo\nrome bonn\n")
    arguments = (tmp_path / "sites", "--set", "network.directed=true")
    lines = show(*arguments, "--set", "network.link_failure=0.25").splitlines()
    assert "links         3, of which 2 point one way" in lines
    assert "an iteration  25% of links absent" in lines
    assert lines[-4:] == [
        "rank  name  sends to  hears from",
        "   0  oslo  1         2",
        "   1  bonn  2         0, 2",
        "   2  rome  0, 1      1",
    ]
    found = facts(*arguments)
    assert (found["directed"], found["edges"]) == (True, [[0, 1], [1, 2], [2, 0], [2, 1]])
    assert found["weights"] == pytest.approx([1 / 3, 1 / 2, 1 / 2, 1 / 3])


def test_a_job_gives_its_network_and_flags_override_it(tmp_path):
    job = tmp_path / "job.toml"
    job.write_text(
        'seed = 3\n[problem]\nloss = "squared"\n[network]\nagents = 12\ntopology = "regular"\n'
    )
    assert facts(job) == facts("regular", "--agents", 12, "--seed", 3) != facts(job, "--seed", 0)
    changed = facts(job, "--agents", 6, "--weights", "lazy-metropolis", "--set", "network.degree=3")
    assert changed["weights"] == [1 / 8] * 9


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["tours"], "Did you mean 'torus'"),
        (["missing.gml"], "Cannot read missing.gml"),
        (["ring", "--weights", "missing.csv"], "Cannot read"),
        (["ring", "--set", "stop.tolerance=1"], "no part of a network"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        show(*arguments)
