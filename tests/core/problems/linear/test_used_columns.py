from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse

from peeropt_core.solver.loop import Snapshot
from tests.conftest import ROOT
from tests.support.epochs import Epoch, epoch
from tests.support.simulation import make_shards, plan_of, simulated

RIDGE = {"loss": "logistic", "l2": 0.01}
PLACES = 200 * np.arange(7) + 3


def spread_out(shards, width=1500):
    """The same rows, with their seven columns at PLACES among many empty ones."""
    wide = []
    for X, y in shards:
        cells = sparse.coo_array(X)
        wide.append(
            (sparse.csr_array((cells.data, (cells.row, PLACES[cells.col])), (len(y), width)), y)
        )
    return wide


def three_classes():
    return [(X, np.digitize(y, [0, 1])) for X, y in make_shards()]


def with_gaps():
    return [(np.where(X > 1.5, np.nan, X), y) for X, y in make_shards("logistic")]


JOBS = {
    "ridge": (make_shards("logistic"), {"problem": RIDGE}),
    "three classes": (three_classes(), {"problem": {"loss": "logistic", "l1": 0.01}}),
    "no penalty": (make_shards(), {"problem": {"loss": "squared"}}),
    "ball": (make_shards(), {"problem": {"loss": "squared", "constraint": "l1-ball", "radius": 1}}),
    "filled": (with_gaps(), {"problem": RIDGE, "data": {"missing": "mean", "standardize": True}}),
    "gossip": (make_shards("logistic"), {"problem": RIDGE, "algorithm": {"name": "nids"}}),
}


@pytest.mark.parametrize("job", JOBS)
def test_unused_columns_change_no_weight_and_cost_only_the_pass_that_finds_them(job):
    shards, sections = JOBS[job]
    plain, wide = (simulated(rows, **sections) for rows in (shards, spread_out(shards, 100_000)))
    assert wide.status == "converged" and wide.model.coef.shape[-1] == 100_000
    assert wide.model.coef[..., PLACES] == pytest.approx(plain.model.coef, abs=1e-9)
    assert np.count_nonzero(wide.model.coef) == np.count_nonzero(plain.model.coef)
    assert wide.model.intercept == pytest.approx(plain.model.intercept, abs=1e-9)
    assert sum(wide.outcome.cost.bytes) <= 1.05 * sum(plain.outcome.cost.bytes) + 2000


def test_a_dense_shard_and_a_sparse_one_agree_on_the_columns():
    shards = spread_out(make_shards("logistic"))
    mixed = simulated([(shards[0][0].toarray(), shards[0][1]), *shards[1:]], problem=RIDGE)
    assert mixed.model.coef == pytest.approx(simulated(shards, problem=RIDGE).model.coef)
    assert len(mixed.points[0]) == 8


def test_the_model_of_millions_of_unused_columns_is_a_small_file():
    run = simulated(spread_out(make_shards("logistic"), 2_000_000), problem=RIDGE)
    assert len(run.model.to_bytes()) < 50_000


def test_a_warning_names_a_column_by_its_place_among_all():
    shards = spread_out([(X[:, [0, 1, 1]], y) for X, y in make_shards()])
    (warning,) = simulated(shards, problem={"loss": "squared"}).outcome.ending.warnings
    assert "x203" in warning and "x403" in warning


def test_on_the_simplex_an_unused_column_takes_up_the_slack():
    problem = {"loss": "squared", "constraint": "simplex", "radius": 50.0}
    run = simulated(spread_out(make_shards()), problem=problem)
    assert run.model.coef.sum() == pytest.approx(50) and run.model.coef[PLACES].sum() < 10


def test_under_masks_all_columns_stay():
    shards = spread_out(make_shards("logistic"))
    run = simulated(shards, problem=RIDGE, privacy={"masked": True})
    assert run.status == "converged" and len(run.points[0]) == 1501


def test_a_run_that_loses_the_only_user_of_a_column_goes_on_from_the_other_weights():
    shards = make_shards("logistic")
    for X, _ in shards[1:]:
        X[:, 2] = 0.0
    narrow, wide = (plan_of(rows, problem=RIDGE) for rows in (shards, spread_out(shards)))
    expected, run = (epoch(p, range(1, 5), epoch(p, range(5), stop_at=2)) for p in (narrow, wide))
    saved = 0.5 * RIDGE["l2"] * epoch(narrow, range(5), stop_at=2).model.coef[2] ** 2
    assert run.history[0].objective == pytest.approx(expected.history[0].objective - saved)
    assert run.model.coef[PLACES] == pytest.approx(expected.model.coef, abs=1e-9)


@pytest.mark.parametrize(("name", "stop"), [("auto", {}), ("p2d2", {"check_every": 2})])
def test_checkpoints_of_format_1_hold_all_columns_and_are_resumed(name, stop):
    """The fixture has both agents' arrays at iteration 2, and the end of the unbroken run."""
    with np.load(ROOT / "tests/fixtures/formats/wide-checkpoint-arrays-1.npz") as stored:
        released = {key.removeprefix(f"{name}/"): stored[key] for key in stored}
    shards = spread_out(make_shards("logistic", sizes=(20, 30)))
    plan = plan_of(shards, problem=RIDGE, algorithm={"name": name}, stop=stop)
    assert plan.job.digest() == released["digest"]
    snapshots = {
        rank: Snapshot(2, {k[2:]: v for k, v in released.items() if k.startswith(f"{rank}/")})
        for rank in range(2)
    }
    run = epoch(plan, range(2), Epoch([], [SimpleNamespace(iteration=2)], snapshots), exact=True)
    assert run.status == "converged" and run.history[-1].iteration <= released["iterations"] + 2
    assert run.model.coef == pytest.approx(released["coef"], abs=1e-4)
