import numpy as np
import pytest
from sklearn.datasets import load_diabetes, load_iris
from sklearn.linear_model import ElasticNet, LogisticRegression, TweedieRegressor
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from peeropt import Classifier, InputError, Regressor
from tests.support.glm import draw


@parametrize_with_checks([Classifier(), Regressor()])
def test_scikit_learns_own_checks_pass(estimator, check):
    check(estimator)


def test_the_classifier_in_a_pipeline_matches_logistic_regression():
    X, y = load_iris(return_X_y=True)
    labels = np.array(["c", "a", "b"])[y]
    ours = make_pipeline(StandardScaler(), Classifier(l2=0.01, tol=1e-12)).fit(X, labels)
    theirs = make_pipeline(StandardScaler(), LogisticRegression(C=1 / 1.5, tol=1e-10))
    assert ours.predict_proba(X) == pytest.approx(theirs.fit(X, labels).predict_proba(X), abs=1e-4)


def test_a_grid_search_over_the_regressor_matches_the_elastic_net():
    X, y = load_diabetes(return_X_y=True)
    search = GridSearchCV(Regressor(l2=1e-3, tol=1e-12), {"l1": [0.05, 5.0]}, cv=2).fit(X, y)
    theirs = ElasticNet(alpha=0.051, l1_ratio=0.05 / 0.051, tol=1e-12).fit(X, y)
    assert search.best_params_ == {"l1": 0.05}
    assert search.best_estimator_.coef_ == pytest.approx(theirs.coef_, abs=1e-2)


@pytest.mark.parametrize(("loss", "power"), [("poisson", 1), ("tweedie", 1.3), ("gamma", 2)])
def test_a_weighted_regressor_with_the_log_link_matches_scikit_learns(loss, power):
    rows = draw(loss, "weights")
    data = rows.X, rows.y, rows.columns["weights"]
    ours = Regressor(loss=loss, power=power if loss == "tweedie" else None, l2=0.01).fit(*data)
    theirs = TweedieRegressor(power=power, alpha=0.01, solver="newton-cholesky", tol=1e-12)
    assert ours.predict(rows.X) == pytest.approx(theirs.fit(*data).predict(rows.X), rel=1e-6)


@pytest.mark.parametrize("loss", ["logistic", "cox", "basis-pursuit"])
def test_a_regressor_refuses_a_loss_that_predicts_no_number(loss):
    with pytest.raises(InputError, match="does not predict a number"):
        Regressor(loss=loss).fit(np.eye(3), np.ones(3))
