import pytest

from peeropt.runs.plan import make_plan
from peeropt_core.job.toml_file import load_job
from tests.conftest import ROOT

EXAMPLES = sorted((ROOT / "examples").glob("*.toml"))


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_an_example_converges(path):
    outcome, model = make_plan(load_job(path)).simulate()
    assert outcome.ending.status == "converged"
    assert outcome.history[-1].residual < outcome.history[0].residual
    assert model is not None


def test_every_main_method_has_an_example():
    used = {load_job(path).algorithm.name for path in EXAMPLES}
    assert used >= {"newton", "defw", "sparse-defw", "dstofw", "dgd", "p2d2", "walkman"}
