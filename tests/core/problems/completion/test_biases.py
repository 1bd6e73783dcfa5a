import numpy as np
import pytest
from sklearn.linear_model import Ridge

import peeropt
from peeropt_core.errors import InputError
from peeropt_core.job.spec import parse_job
from peeropt_core.models.fitted import model_from_bytes, rows_from
from tests.support.ratings import Dense, make_ratings, matrix_of, trace_ball
from tests.support.simulation import simulated

SHAPE = (9, 12)
_, PLAIN = make_ratings(agents=3, noise=0.3)
SHARDS = [(pairs, y + 0.5 * pairs[:, 0] - 0.2 * pairs[:, 1]) for pairs, y in PLAIN]


@pytest.mark.parametrize(("biases", "ridge"), [(True, 3.0), (0.1, 0.1)])
def test_the_offsets_are_those_of_a_pooled_ridge_and_the_matrix_fits_the_rest(biases, ridge):
    result = simulated(SHARDS, problem=trace_ball(5, biases=biases), stop={"tolerance": 1e-3})
    pooled, model = Dense(SHARDS, SHAPE, 5), model_from_bytes(result.model.to_bytes())
    users, items = pooled.pairs.T
    design = np.hstack([np.eye(SHAPE[0])[users], np.eye(SHAPE[1])[items]])
    offsets = Ridge(ridge, fit_intercept=False).fit(design, pooled.y - pooled.mean).coef_
    expected = pooled.mean + design @ offsets + matrix_of(model, SHAPE)[users, items]
    predicted = model.predict(rows_from(pooled.pairs, model))
    np.testing.assert_allclose(predicted, expected, atol=1e-7)
    assert result.last.objective == pytest.approx(np.mean((predicted - pooled.y) ** 2) / 2)

    strangers = model.predict(rows_from(np.array([[2, 99], [99, 99]]), model))
    np.testing.assert_allclose(strangers, pooled.mean + np.array([offsets[2], 0]), atol=1e-7)


def test_equal_ratings_have_no_offsets():
    shards = [(pairs, np.full(len(y), 4.0)) for pairs, y in PLAIN]
    model = simulated(shards, problem=trace_ball(1, biases=True)).model
    assert not np.concatenate(model.biases).any()


def test_only_ratings_have_biases():
    with pytest.raises(InputError, match="is for ratings"):
        parse_job({"problem": {"loss": "squared", "biases": True}})


def test_movietweetings_is_predicted_far_better_than_without(real_data, tmp_path):
    lines = (real_data / "movietweetings/ratings-100K.dat").read_text().splitlines(keepends=True)
    (tmp_path / "test.dat").write_text("".join(lines[4::5]))
    del lines[4::5]
    (tmp_path / "train.dat").write_text("".join(lines))
    job = {
        "data": {"path": str(tmp_path / "train.dat"), "test": str(tmp_path / "test.dat")},
        "problem": trace_ball(500, biases=True),
    }
    result = peeropt.solve(job, agents=2, tolerance=0.02, simulate=True)
    assert result.status == "converged" and result.test["mse"] <= 2.37
