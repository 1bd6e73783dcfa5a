"""`"cv"` against scikit-learn's pooled fits of the same folds."""

import numpy as np
import pytest
from sklearn.datasets import load_svmlight_file
from sklearn.linear_model import ElasticNet, LogisticRegression, PoissonRegressor, lars_path
from sklearn.metrics import log_loss, mean_poisson_deviance, mean_squared_error
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import peeropt
from peeropt_core.errors import InputError
from peeropt_core.job.spec import parse_job
from peeropt_core.solver.cross_validation.folds import fold_of_rows
from tests.support.simulation import plan_of, simulated

RNG = np.random.default_rng(0)
X = RNG.standard_normal((150, 12)) * np.geomspace(0.5, 2, 12) + 1.0
Z = X[:, :3] @ [1.0, -1.0, 0.5]
TARGETS = {
    "squared": Z + 2 * RNG.standard_normal(150),
    "logistic": (Z + RNG.logistic(size=150) > 0.5).astype(float),
    "poisson": RNG.poisson(np.exp(0.3 * Z)).astype(float),
}
SITES = np.split(np.arange(150), [30, 80])
PATH = np.geomspace(1, 1e-3, 8).tolist()


def shards(y):
    return [(X[rows], y[rows]) for rows in SITES]


def folds_of(y, **job):
    plan = plan_of(shards(y), **job)
    return np.concatenate([fold_of_rows(table, plan.job) for table in plan.tables().values()])


def pooled_loss(loss, l1, l2, y, held, standardize):
    if loss == "squared":
        peer = ElasticNet(alpha=l1 + l2, l1_ratio=l1 / (l1 + l2), tol=1e-12, max_iter=10**5)
    elif loss == "poisson":
        peer = PoissonRegressor(alpha=l2, solver="newton-cholesky", tol=1e-12)
    else:
        peer = LogisticRegression(C=1 / (l2 * np.sum(~held)), solver="newton-cholesky", tol=1e-12)
    peer = make_pipeline(*[StandardScaler()] * standardize, peer).fit(X[~held], y[~held])
    if loss == "logistic":
        return log_loss(y[held], peer.predict_proba(X[held]))
    metric = mean_squared_error if loss == "squared" else mean_poisson_deviance
    return metric(y[held], peer.predict(X[held])) / 2


@pytest.mark.parametrize(
    ("loss", "key", "other", "standardize", "masked"),
    [
        ("squared", "l1", {}, False, False),
        ("squared", "l1", {"l2": 0.05}, True, True),
        ("logistic", "l2", {}, True, False),
        ("poisson", "l2", {}, False, False),
    ],
)
def test_it_picks_what_pooled_fits_of_each_fold_would(loss, key, other, standardize, masked):
    y, problem = TARGETS[loss], {"loss": loss, **other}
    job = {"data": {"standardize": standardize}, "privacy": {"masked": masked}}
    tuned = {**job, "problem": {**problem, key: "cv", "path": PATH}}
    model, fold = simulated(shards(y), **tuned).model, folds_of(y, **tuned)
    expected = np.array(
        [
            [pooled_loss(loss, **({"l1": 0, "l2": 0} | other | {key: value}), y=y, held=fold == k,
                         standardize=standardize) for k in range(5)]
            for value in PATH
        ]
    )  # fmt: skip
    np.testing.assert_allclose(model.path.losses, expected.mean(axis=1), rtol=1e-4)
    np.testing.assert_allclose(model.path.errors, expected.std(axis=1, ddof=1) / 5**0.5, rtol=1e-2)
    assert model.path.best == PATH[expected.mean(axis=1).argmin()] not in (PATH[0], PATH[-1])
    plain = simulated(shards(y), **job, problem={**problem, key: model.path.best}).model
    np.testing.assert_array_equal(model.coef, plain.coef)


def test_the_radius_runs_up_to_the_free_fit_and_each_fold_is_optimal():
    y = TARGETS["squared"]
    problem = {"loss": "squared", "constraint": "l1-ball", "radius": "cv", "folds": 2}
    path, fold = simulated(shards(y), problem=problem).model.path, folds_of(y, problem=problem)
    free = np.abs(np.linalg.lstsq(X[fold == 1], y[fold == 1], rcond=None)[0]).sum()
    assert path.values[-1] == pytest.approx(free, rel=0.01) and path.best < path.values[-1]
    losses = []
    for held in (fold == 0, fold == 1):
        w = _constrained_least_squares(X[~held], y[~held], path.best)
        losses.append(mean_squared_error(y[held], X[held] @ w) / 2)
    assert min(path.losses) == pytest.approx(np.mean(losses), rel=1e-4)


def _constrained_least_squares(A, b, radius):
    """The lasso's path is piecewise linear in its l1 norm."""
    coefs = lars_path(A, b, method="lasso")[2]
    return np.array([np.interp(radius, np.abs(coefs).sum(axis=0), one) for one in coefs])


def test_the_l1_path_begins_where_the_first_weight_enters():
    y, problem = TARGETS["squared"], {"loss": "squared", "l1": "cv", "folds": 2}
    path, kept = simulated(shards(y), problem=problem).model.path, folds_of(y, problem=problem) > 0
    entering = np.abs(X[kept].T @ (y[kept] - y[kept].mean())).max() / kept.sum()
    assert len(path.values) == 30 and path.values[0] == pytest.approx(entering)


def test_each_class_is_spread_evenly_over_the_folds():
    y = TARGETS["logistic"]
    fold = folds_of(y, problem={"loss": "logistic", "l2": "cv"})[SITES[2]]
    assert all(np.ptp(np.bincount(fold[y[SITES[2]] == label])) <= 1 for label in (0, 1))


def test_the_run_folder_has_the_path_and_a_choice_at_its_end_warns(tmp_path):
    options = {"loss": "squared", "l2": "cv", "simulate": True, "out": tmp_path / "run"}
    with pytest.warns(RuntimeWarning, match="l2 = 10, the last value of its path"):
        peeropt.solve(shards(TARGETS["squared"]), **options, settings={"problem.path": [10, 100]})
    path = peeropt.load(tmp_path / "run").path
    table = np.genfromtxt(tmp_path / "run/path.csv", delimiter=",", names=True)
    assert table["l2"].tolist() == [100, 10] and table["chosen"].tolist() == [0, 1]
    assert tuple(table["held_out_loss"]) == path.losses
    assert "at l2 = 10." in (tmp_path / "run/report.html").read_text()


@pytest.mark.parametrize(
    ("problem", "cause"),
    [
        ({"l1": "cv", "l2": "cv"}, "Only one of"),
        ({"l1": "cv", "folds": 1}, "folds"),
        ({"l1": 0.1, "folds": 3}, 'need a key that is "cv"'),
        ({"l1": "auto"}, "l1"),
        ({"l1": "cv", "path": [0.1, 0]}, "path"),
        ({"constraint": "trace-ball", "radius": "cv"}, "is for linear models"),
        ({"loss": "pca", "constraint": "l2-ball", "radius": "cv"}, "is for linear models"),
    ],
)
def test_a_job_that_cannot_be_cross_validated_is_refused(problem, cause):
    with pytest.raises(InputError, match=cause):
        parse_job({"problem": {"loss": "squared", **problem}})


def test_more_folds_than_a_sites_rows_are_refused():
    with pytest.raises(InputError, match="has 4 rows, fewer than the 5 folds"):
        simulated([(X[:4], Z[:4]), (X[4:], Z[4:])], problem={"loss": "squared", "l2": "cv"})


def test_a_fold_without_weight_and_a_fit_without_events_are_refused_as_such():
    options, first = {"l2": "cv", "settings": {"problem.path": [1.0]}, "simulate": True}, X[:, :1]
    with pytest.raises(InputError, match=r"A fold .* has no row with a weight"):
        peeropt.solve(first, Z, loss="squared", weights=1.0 * (np.arange(150) < 4), **options)
    with pytest.raises(InputError, match=r"outside a fold\. The data have no event"):
        peeropt.solve(first, 1.0 * (np.arange(150) == 7), loss="poisson", **options)


def test_links_that_change_are_refused_before_the_run():
    with pytest.raises(InputError, match="Cross-validation sums along a tree"):
        plan_of(shards(Z), problem={"loss": "squared", "l2": "cv"}, network={"link_failure": 0.3})


def test_five_folds_of_thirty_values_on_a9a_take_at_most_150_passes(real_data):
    data = load_svmlight_file(str(real_data / "a9a"))
    result = peeropt.solve(*data, loss="logistic", l2="cv", agents=2, simulate=True)
    assert result.status == "converged" and not result.warnings and len(result.path.values) == 30
    assert result.messages <= 2 * 150
