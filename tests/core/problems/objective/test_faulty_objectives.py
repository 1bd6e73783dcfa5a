"""A mistake in a user's objective ends the run with the agent's name and the cause."""

import numpy as np
import pytest

from peeropt_core.errors import InputError
from tests.support.objectives import Logistic, register
from tests.support.processes import peeropt, write_job
from tests.support.simulation import SIZES, make_shards, simulated

SHARDS = make_shards("logistic", features=4)


def spoilt(change):
    """Only on the third agent's rows."""

    def value_and_gradient(self, x, X, y):
        value, gradient = Logistic.value_and_gradient(self, x, X, y)
        return change(x, value, gradient) if len(y) == SIZES[2] else (value, gradient)

    return {"value_and_gradient": value_and_gradient}


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        (lambda x, v, g: {}["dose"], r"raised KeyError in value_and_gradient: 'dose' \(test_f"),
        (lambda x, v, g: v, "must return a pair"),
        (lambda x, v, g: (v, g[:, None]), r"a gradient of shape \(4, 1\), where \(4,\) is needed"),
        (lambda x, v, g: (g, g), r"a value of shape \(4,\)"),
        (lambda x, v, g: (v, None), "a gradient that is not made of real numbers"),
        (lambda x, v, g: (np.nan, g), "NaN in its value"),
        (
            lambda x, v, g: (v, g * np.sqrt(0.3 - abs(x).max()) ** (abs(x).max() > 0.3)),
            "NaN in its g",
        ),
        (lambda x, v, g: (np.inf, g), "not finite at its start"),
        (lambda x, v, g: (v, g * [1, 1, -1, 1]), "wrong gradient: .* in entry 2 of x"),
        (lambda x, v, g: (v, g / SIZES[2]), "wrong gradient"),
        (lambda x, v, g: (v + x @ x, g + x), "wrong gradient"),  # right at the start, which is 0
    ],
)
@pytest.mark.parametrize("name", ["auto", "dgd"])
def test_a_bad_value_or_gradient_is_named_with_its_agent(name, change, complaint):
    register(**spoilt(change))
    with pytest.raises(InputError, match=f"'mine' on agent-2 .*{complaint}"):
        simulated(SHARDS, problem={"loss": "mine"}, algorithm={"name": name})


@pytest.mark.parametrize(
    ("members", "complaint"),
    [
        ({"start": lambda self, features, rng: np.random.default_rng().random(4)}, "another start"),
        ({"start": lambda self, features, rng: []}, "must start from 1 to"),
        ({"smoothness": lambda self, X, y: -1}, "finite and not negative"),
        ({"value_and_gradient": lambda self, x, X, y: X.fill(0)}, "read-only"),
    ],
)
def test_other_mistakes_are_named(members, complaint):
    register(**members)
    with pytest.raises(InputError, match=complaint):
        simulated(SHARDS, problem={"loss": "mine"}, algorithm={"name": "nids"})


def test_one_wrong_entry_among_many_is_found_unless_the_check_is_turned_off():
    shards = make_shards("logistic", features=200)
    wrong = spoilt(lambda x, v, g: (v, g * (np.arange(200) != abs(g).argmax())))
    register(**wrong)
    with pytest.raises(InputError, match=r"wrong gradient: .* along a random direction"):
        simulated(shards, problem={"loss": "mine"})
    register(**wrong, check_gradient=False)
    assert simulated(shards, problem={"loss": "mine"}, stop={"max_iterations": 1}).model


@pytest.mark.parametrize("features", [4, 200])
def test_a_right_gradient_in_single_precision_passes(features):
    def value_and_gradient(self, x, X, y):
        return Logistic.value_and_gradient(self, *(a.astype(np.float32) for a in (x, X, y)))

    register(value_and_gradient=value_and_gradient)
    shards = make_shards("logistic", features=features)
    assert simulated(shards, problem={"loss": "mine"}, stop={"max_iterations": 1}).model


@pytest.mark.slow
def test_an_agents_process_reports_the_cause(tmp_path):
    (tmp_path / "bad.py").write_text(
        "import peeropt\n"
        "@peeropt.register('bad')\n"
        "class Bad(peeropt.Objective):\n"
        "    def start(self, features, rng): return [0.0]\n"
        "    def value_and_gradient(self, x, X, y):\n"
        f"        assert len(y) != {SIZES[1]}, 'too many rows'\n"
        "        return x @ x, 2 * x\n"
    )
    job = write_job(tmp_path, SHARDS[:2], problem={"loss": "bad"})
    done = peeropt("run", job, "--plugin", tmp_path / "bad.py", "--out", tmp_path / "run")
    assert done.returncode != 0
    assert "'bad' on agent-1 raised AssertionError in value_and_gradient" in done.stderr
    assert "too many rows (bad.py, line 6)" in done.stderr
    assert "Traceback" not in done.stderr
