import numpy as np
import pytest
from sklearn.datasets import load_diabetes, load_iris
from sklearn.linear_model import ElasticNet, LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from peeropt import Classifier, Regressor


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
