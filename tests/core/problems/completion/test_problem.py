import tracemalloc

import numpy as np
import pytest

from peeropt.experiments import synthetic_data
from peeropt_core.errors import InputError
from peeropt_core.models.fitted import model_from_bytes, read_rows, rows_from
from peeropt_core.problems.completion import problem as completion
from tests.support.epochs import epoch
from tests.support.ratings import Dense, make_ratings, matrix_of, trace_ball, trace_norm
from tests.support.simulation import plan_of, simulated

SHAPE = (9, 12)
TRUTH, SHARDS = make_ratings(agents=4, noise=0.3)
RADIUS = 0.4 * trace_norm(TRUTH)


def exactly(iterations, every=10):
    return {"tolerance": 0, "max_iterations": iterations, "check_every": every}


@pytest.fixture
def tight_budget(monkeypatch):
    monkeypatch.setattr(completion, "FACTOR_BUDGET", 0)
    monkeypatch.setattr(completion, "_MIN_RANK", 3)


def assert_true_of_the_model(last, model, dense):
    X = matrix_of(model, dense.shape)
    assert last.objective == pytest.approx(dense.objective(X), rel=1e-9)
    assert last.residual == pytest.approx(min(dense.gap(X), last.objective), abs=1e-6)
    assert last.residual >= min(dense.gap(X), last.objective) - 1e-12
    assert trace_norm(X) <= dense.radius * (1 + 1e-9)


@pytest.mark.parametrize("loss", ["squared", "negated-gaussian"])
@pytest.mark.parametrize("shape", [(4, 14), (14, 4)])
def test_mixing_observed_entries_gives_what_mixing_whole_matrices_would(loss, shape):
    _, shards = make_ratings(agents=4, shape=shape, noise=0.3)
    shards[1] = tuple(
        np.concatenate([a, a[:2], b[:3]]) for a, b in zip(*shards[1::-1], strict=True)
    )
    result = simulated(shards, problem=trace_ball(5, loss), stop=exactly(20))
    dense = Dense(shards, shape, 5, loss)
    X = tracker = before = np.zeros((4, *shape))
    for t in range(1, 21):
        X = np.tensordot(result.W, X, 1)
        G = dense.gradients(X)
        tracker, before = np.tensordot(result.W, tracker + G - before, 1), G
        U, _, Vt = np.linalg.svd(tracker)
        X = X + (2 / (t + 1) if loss == "squared" else t**-0.75) * (-5 * U[..., :1] @ Vt[:, :1] - X)
    np.testing.assert_allclose(matrix_of(result.model, shape), X.mean(axis=0), atol=1e-7)
    assert result.model.intercept == pytest.approx(dense.mean)
    assert (result.last.gap is None) == (loss != "squared")


@pytest.mark.parametrize("aggregate", ["gossip", "tree"])
def test_the_gap_bounds_the_error_at_every_sync_point(aggregate):
    algorithm = {"name": "defw", "aggregate": aggregate}
    result = simulated(SHARDS, problem=trace_ball(RADIUS), algorithm=algorithm)
    dense = Dense(SHARDS, SHAPE, RADIUS)
    optimum = dense.optimum()
    assert result.status == "converged"
    assert all(0 <= now.objective - optimum <= now.gap for now in result.outcome.history)
    assert_true_of_the_model(result.last, result.model, dense)


@pytest.mark.parametrize("stop", [exactly(25), {"check_every": 20}])
def test_when_compression_loses_detail_the_report_is_of_the_stored_model(tight_budget, stop):
    result = simulated(SHARDS, problem=trace_ball(RADIUS), stop=stop)
    stored = matrix_of(result.model, SHAPE)[*np.unique(np.vstack([X for X, _ in SHARDS]), axis=0).T]
    assert np.abs(np.sort(stored) - np.sort(result.points[result.last.iteration])).max() > 1e-6
    assert len(result.model.values) == 3
    assert result.status == ("max_iterations" if "tolerance" in stop else "converged")
    assert_true_of_the_model(result.last, result.model, Dense(SHARDS, SHAPE, RADIUS))


def test_what_compression_drops_leaves_the_iterate_too(tight_budget):
    result = simulated(SHARDS[:1], problem=trace_ball(2 * RADIUS), stop=exactly(12, every=12))
    stored = matrix_of(result.model, SHAPE)[*SHARDS[0][0].T]
    np.testing.assert_allclose(np.sort(stored), np.sort(result.points[12]), atol=1e-10)
    assert_true_of_the_model(result.last, result.model, Dense(SHARDS[:1], SHAPE, 2 * RADIUS))


def test_a_run_goes_on_from_a_checkpoint_to_the_same_bits(tight_budget):
    plan, members = plan_of(SHARDS, problem=trace_ball(RADIUS), stop=exactly(40)), [0, 1, 2, 3]
    resumed = epoch(plan, members, epoch(plan, members, stop_at=20), exact=True)
    models = {finish.model.to_bytes() for finish in resumed.finishes}
    assert models == {epoch(plan, members).model.to_bytes()}


@pytest.mark.parametrize("members", [[0, 1], [0, 1, 2, 3], [1, 3], [3]])
def test_other_members_go_on_to_their_own_optimum_on_their_own_ids(members):
    shards = make_ratings(agents=4, noise=0.3, by_column=True)[1]
    plan = plan_of(shards, problem=trace_ball(4), stop={"check_every": 20})
    first = epoch(plan, [0, 1, 2], stop_at=20)
    second = epoch(plan, members, first)
    dense = Dense([shards[rank] for rank in members], SHAPE, 4)
    assert second.status == "converged"
    assert second.history[-1].objective - dense.optimum() <= second.history[-1].gap
    assert_true_of_the_model(second.history[-1], second.model, dense)


def test_a_newcomer_with_new_ids_leaves_the_matrix_so_far_in_place():
    shards = make_ratings(agents=3, by_column=True)[1]
    plan = plan_of(shards, problem=trace_ball(4), stop=exactly(30))
    first = epoch(plan, [1, 2], stop_at=20)
    second = epoch(plan, [0, 1, 2], first, stop_at=20)
    assert second.model.schema.shape != first.model.schema.shape
    np.testing.assert_allclose(
        matrix_of(second.model, SHAPE), matrix_of(first.model, SHAPE), atol=1e-10
    )


def test_a_repeated_pair_is_fitted_by_the_mean_of_its_ratings():
    pairs = np.array([[0, 0], [0, 0], [1, 1]])
    shards = [(pairs, np.array([1.0, 2.0, -1.0])), (pairs[:1], np.array([6.0]))]
    model = simulated(shards, problem=trace_ball(5), stop=exactly(300, every=300)).model
    assert model.predict(rows_from(pairs[1:], model)) == pytest.approx([3, -1], abs=0.05)


def test_equal_ratings_need_no_iteration_and_an_unknown_id_gets_the_mean():
    result = simulated([(SHARDS[0][0], np.full(len(SHARDS[0][1]), 4.0))], problem=trace_ball(1))
    model = model_from_bytes(result.model.to_bytes())
    assert (result.status, result.last.iteration) == ("converged", 0)
    assert model.predict(rows_from(np.array([[0, 1], [77, 1]]), model)).tolist() == [4, 4]


def test_memory_follows_the_ratings_and_not_the_shape():
    ids = np.arange(5000)
    shards = [(np.column_stack([ids, np.roll(ids, k)]), np.sin(ids + k)) for k in (0, 1)]
    plan = plan_of(shards, problem=trace_ball(50), stop=exactly(5))
    tracemalloc.start()
    try:
        _, model = plan.simulate()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert model.schema.shape == (5000, 5000)
    assert peak < 5000 * 5000 * 8 / 10


@pytest.mark.parametrize(
    ("data", "factor", "reason"),
    [({"standardize": True}, 1, "standardize"), ({}, 1e200, "overflow")],
)
def test_ratings_that_cannot_be_fitted_are_refused(data, factor, reason):
    with pytest.raises(InputError, match=reason):
        simulated([(X, factor * y) for X, y in SHARDS], data=data, problem=trace_ball(1))


@pytest.mark.slow
def test_the_papers_matrix_is_recovered_and_the_negated_gaussian_resists_outliers():
    def error(loss, outliers):
        data = synthetic_data.low_rank(agents=2, outliers=outliers)
        model = simulated(
            data.shards, problem=trace_ball(data.radius, loss), stop=exactly(700, every=700)
        ).model
        return model.score(rows_from(data.test[0], model, data.test[1]))["mse"]

    assert error("squared", outliers=0) < 0.02  # predicting zero gives 0.2
    assert error("negated-gaussian", outliers=0.2) < 0.7 * error("squared", outliers=0.2)


@pytest.mark.slow
def test_movietweetings_is_predicted_better_than_by_the_mean(real_data, tmp_path):
    lines = (real_data / "movietweetings" / "ratings-100K.dat").read_text().splitlines(True)
    (tmp_path / "test.dat").write_text("".join(lines[4::5]))
    del lines[4::5]
    (tmp_path / "train.dat").write_text("".join(lines))
    result = simulated(
        data={"path": str(tmp_path / "train.dat")},
        problem=trace_ball(3000),
        network={"agents": 2},
        stop={"tolerance": 0.05},
    )
    mse = result.model.score(read_rows(tmp_path / "test.dat", result.model))["mse"]
    assert result.status == "converged"
    assert mse <= 3.15  # the mean gives 3.59


def test_ratings_out_of_reach_of_the_loss_are_not_called_converged():
    shards = [(pairs, 50 * np.sign(y)) for pairs, y in make_ratings()[1]]
    run = simulated(shards, problem=trace_ball(500, "negated-gaussian"))
    assert (run.status, run.last.iteration) == ("max_iterations", 0)
    assert "problem.scale" in run.outcome.ending.message
