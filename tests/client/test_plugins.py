from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import huber

import peeropt as package
from peeropt.experiments.chaos_trials import Trials
from peeropt.plugins import load_plugins
from peeropt_core.algorithms import ALGORITHMS
from peeropt_core.constraints import CONSTRAINTS
from peeropt_core.losses import LOSSES
from peeropt_core.models.fitted import model_from_bytes
from peeropt_core.registry import Registry
from tests.conftest import ROOT
from tests.support.deployments import invoke
from tests.support.processes import peeropt, write_job
from tests.support.simulation import make_shards, plan_of, pooled

PLUGIN = ROOT / "examples" / "extension" / "plugin.py"
SHARDS = make_shards(sizes=(20, 31, 25))
JOB = {
    "problem": {"loss": "huber", "l2": 0.5, "constraint": "unit-box", "radius": 0.1},
    "algorithm": {"name": "projected-tracking"},
    "stop": {"tolerance": 1e-7, "check_every": 10},
}


@dataclass
class Point:
    x: np.ndarray


@pytest.fixture(autouse=True)
def forget_plugins(monkeypatch):
    for registry in (ALGORITHMS, LOSSES, CONSTRAINTS):
        monkeypatch.setattr(registry, "_entries", dict(registry._entries))
        monkeypatch.setattr(registry, "added", set())


@pytest.mark.slow
def test_users_own_code_runs_on_both_drivers_and_through_a_kill():
    X, y = pooled(SHARDS)
    optimum = minimize(
        lambda w: huber(1.0, X @ w - y).mean() + 0.25 * w @ w,
        np.zeros(7),
        bounds=[(0, 0.1)] * 7,
        tol=1e-14,
    )
    settings = {f"{name}.{key}": val for name, table in JOB.items() for key, val in table.items()}
    simulated = package.solve(SHARDS, settings=settings, plugins=[PLUGIN], simulate=True)
    assert simulated.objective == pytest.approx(optimum.fun, abs=1e-6)
    settings |= {"faults": [{"kind": "kill", "agent": 1, "at": 15, "seconds": 0}]}
    real = package.solve(SHARDS, settings=settings, plugins=[PLUGIN])
    assert real.recoveries == 1
    assert real.coef == pytest.approx(simulated.coef, abs=1e-9)


@pytest.mark.slow
def test_users_own_code_survives_simulated_faults():
    load_plugins([str(PLUGIN)])
    trials = Trials(plan_of(SHARDS, **JOB))
    assert [verdict for verdict in map(trials.judge, range(5)) if not verdict.passed] == []


def test_a_job_cannot_make_anyone_import_code(tmp_path, monkeypatch):
    (tmp_path / "trap.py").write_text("raise SystemExit('imported')")
    monkeypatch.syspath_prepend(tmp_path)
    for name in ("trap", "trap:Loss", str(tmp_path / "trap.py")):
        with pytest.raises(package.InputError, match="Unknown loss"):
            package.solve(SHARDS, loss=name, simulate=True)


def test_code_known_only_to_the_caller_is_explained():
    load_plugins([str(PLUGIN)])
    with pytest.raises(package.InputError, match="plugins="):
        package.solve(SHARDS, loss="huber")


def test_a_plugin_shadows_a_name_that_the_first_release_lacked():
    @package.register("poisson")
    class Shifted(package.Loss):
        convex = True
        link = "a note of the user's own"

        def value(self, z, y):
            return 0.5 * (z - y - 100) ** 2

        def derivative(self, z, y):
            return z - y - 100

    X, y = pooled(SHARDS)
    result = package.solve(SHARDS, loss="poisson", simulate=True)
    result = replace(result, model=model_from_bytes(result.model.to_bytes()))
    assert result.predict(X).mean() == pytest.approx(y.mean() + 100, abs=1e-2)


def test_a_loss_may_have_members_of_its_own_by_any_name():
    @package.register("mine")
    class Mine(package.Loss):
        convex, lower_bound, target_range, multiclass = True, -1.0, (-1.0, 1.0), True

        def quadratic(self, z, y):
            return np.abs(z - y) < 1

        def hazard(self, z, y):
            return np.clip(z - y, self.lower_bound, 1.0)

        def value(self, z, y):
            return huber(1.0, z - y)

        def derivative(self, z, y):
            return self.hazard(z, y)

        def curvature(self, z, y):
            return 1.0 * self.quadratic(z, y)

    X, y = pooled(SHARDS)
    best = minimize(lambda w: huber(1.0, X @ w[1:] + w[0] - 5 * y).mean(), np.zeros(8), tol=1e-10)
    result = package.solve(X, 5 * y, loss="mine", simulate=True)
    assert (result.algorithm, result.status) == ("newton", "converged")
    assert result.coef == pytest.approx(best.x[1:], abs=1e-4)


def test_an_algorithm_may_have_methods_called_assess_and_newton_step():
    @package.register("mine")
    class Mine(package.Algorithm):
        async def start(self, x):
            return Point(x)

        async def assess(self, x):
            return await self.net.mean(self.problem.gradient(x))

        async def newton_step(self, x, hessian):
            return np.linalg.solve(hessian, await self.assess(x))

        async def step(self, state, t):
            state.x = state.x - await self.newton_step(state.x, A.T @ A / len(A))

    X, y = pooled(SHARDS)
    A = np.column_stack([X, np.ones(len(X))])
    result = package.solve(SHARDS, loss="squared", algorithm="mine", simulate=True)
    assert result.coef == pytest.approx(np.linalg.lstsq(A, y, rcond=None)[0][:-1])


def test_an_installed_entry_point_shadows_it_too(tmp_path, monkeypatch):
    (tmp_path / "mine-1.dist-info").mkdir()
    (tmp_path / "mine-1.dist-info/METADATA").write_text("Name: mine\nVersion: 1\n")
    points = "[peeropt.losses]\nhuber = math:pi\nsquared = math:e"
    (tmp_path / "mine-1.dist-info/entry_points.txt").write_text(points)
    monkeypatch.syspath_prepend(tmp_path)
    losses = Registry("loss", "peeropt.losses", {"squared": 1, "huber": 2, "gamma": 3})
    assert [losses[name] for name in losses.names()] == [1, np.pi, 3]
    assert [losses.is_shadowed(name) for name in losses.names()] == [False, True, False]


def test_a_name_of_the_first_release_cannot_be_taken():
    with pytest.raises(package.InputError, match="built in"):
        package.register("squared")(LOSSES["logistic"])


@pytest.mark.slow
def test_an_installed_entry_point_needs_no_flag(tmp_path):
    site = tmp_path / "site"
    (site / "mine-1.dist-info").mkdir(parents=True)
    (site / "mine-1.dist-info" / "METADATA").write_text("Name: mine\nVersion: 1\n")
    (site / "mine-1.dist-info" / "entry_points.txt").write_text("[peeropt.losses]\nmy = mine:Huber")
    (site / "mine.py").write_text(PLUGIN.read_text())
    job = write_job(tmp_path, SHARDS, problem={"loss": "my", "l2": 0.5})
    done = peeropt("run", job, cwd=tmp_path, env={"PYTHONPATH": str(site)})
    assert "converged" in done.stdout, done.stderr


@pytest.mark.slow
def test_agents_find_a_module_wherever_the_caller_did(tmp_path, monkeypatch):
    (tmp_path / "beside_the_script.py").write_text(PLUGIN.read_text())
    monkeypatch.syspath_prepend(tmp_path)
    result = package.solve(SHARDS, loss="huber", l2=0.5, plugins=["beside_the_script"])
    assert result.status == "converged"


@pytest.mark.parametrize("words", [["certs", "--job"], ["split", "--out=shards"], ["topology"]])
def test_commands_that_only_read_a_job_take_its_plugin(words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    job = PLUGIN.with_name("job.toml")
    assert "Unknown constraint" in invoke(*words, job, status=2)
    assert "agent-0" in invoke(*words, job, "--plugin", PLUGIN)
