import numpy as np
import pytest
from scipy import sparse
from sklearn.impute import SimpleImputer
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from peeropt_core.errors import InputError
from peeropt_core.problems import standardization
from peeropt_core.problems.linear import problem as linear
from peeropt_core.problems.linear.hessian import RowHessian, symmetric
from tests.support.pooled_optimum import (
    LOSSES,
    Pooled,
    make_rows,
    on_every_agent,
    section,
    sorted_shards,
)
from tests.support.simulation import simulated


def opened(X, y, **sections):
    async def keep(problem, net):
        return problem

    return on_every_agent(sorted_shards(X, y), keep, **sections)


@pytest.mark.parametrize("loss", LOSSES)
def test_the_agents_gradients_average_to_the_pooled_one_on_unequal_shards(loss):
    (X, y), spec = make_rows(loss), section(loss, l2=0.1)
    problems, pooled = opened(X, y, problem=spec), Pooled(X, y, **spec)
    x = np.random.default_rng(0).standard_normal(pooled.size)
    assert np.mean([p.gradient(x) for p in problems], axis=0) == pytest.approx(pooled.smooth(x)[1])
    null = Pooled(X[:, :0], y, **spec)
    assert problems[0].scale == pytest.approx(null.objective(null.minimiser()))
    for p in problems:
        singles = [p.sampled_gradients(np.array([row]), x)[0] for row in range(p.A.rows)]
        assert np.mean(singles, axis=0) == pytest.approx(p.gradient(x))
        moved = np.linalg.norm(p.gradient(0.01 * x) - p.gradient(0 * x))
        assert moved <= p.lipschitz * np.linalg.norm(0.01 * x)


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("chosen", [None, np.array([0, 2, 4, 5])])
def test_the_hessian_matches_finite_differences_of_the_pooled_gradient(loss, chosen):
    X, y = make_rows(loss)
    pooled = Pooled(X, y, **section(loss))
    x = np.random.default_rng(0).standard_normal(pooled.size)
    steps = 1e-5 * np.eye(pooled.size)
    H = np.array([pooled.smooth(x + h)[1] - pooled.smooth(x - h)[1] for h in steps]) * len(y) / 2e-5
    H = H if chosen is None else H[np.ix_(chosen, chosen)]
    parts = [RowHessian(p.risk, p.scores(x), chosen) for p in opened(X, y, problem=section(loss))]
    v = np.arange(len(H), dtype=float)
    assert symmetric(sum(part.triangle() for part in parts)) == pytest.approx(H, abs=1e-5)
    assert sum(part.diagonal() for part in parts) == pytest.approx(H.diagonal(), abs=1e-5)
    assert sum(part.times(v) for part in parts) == pytest.approx(H @ v, abs=1e-4)


@pytest.mark.parametrize("implicit", [False, True])
def test_filling_and_standardizing_match_a_scikit_learn_pipeline(implicit, monkeypatch):
    X, y = make_rows("squared", features=8)
    rng = np.random.default_rng(0)
    X = X * 10.0 ** np.arange(-3, 5) * (rng.random(X.shape) < 0.2)
    X[rng.random(X.shape) < 0.03] = np.nan
    if implicit:
        monkeypatch.setattr(standardization, "_CENTRED_IN_PLACE", 0)
    shards = sorted_shards(sparse.csr_array(X) if implicit else X, y)
    data = {"standardize": True, "missing": "mean"}
    model = simulated(shards, data=data, problem=section("squared", l2=0.1)).model
    pipeline = make_pipeline(SimpleImputer(), StandardScaler(), Ridge(0.1 * len(y))).fit(X, y)
    assert pipeline[0].transform(X) @ model.coef + model.intercept == pytest.approx(
        pipeline.predict(X)
    )


def test_standardizing_gives_a_constant_column_no_weight():
    X, y = make_rows("squared")
    X[:, 2] = 0.1
    spec = section("squared", intercept=False)
    assert (
        simulated(sorted_shards(X, y), data={"standardize": True}, problem=spec).model.coef[2] == 0
    )


def test_values_that_overflow_are_refused():
    X, y = make_rows("squared")
    with pytest.raises(InputError, match="overflow"):
        opened(X * 1e200, y, problem=section("squared"))


def test_a_model_beyond_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr(linear, "MAX_SIZE", 17)
    with pytest.raises(InputError, match="18 weights; the limit is 17"):
        opened(*make_rows("multinomial"), problem=section("multinomial"))


def test_a_two_class_loss_refuses_three_classes():
    with pytest.raises(InputError, match="Use logistic"):
        opened(*make_rows("multinomial"), problem={"loss": "sigmoid"})
