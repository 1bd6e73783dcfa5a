"""scikit-learn estimators on top of `solve`."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

try:
    from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError("The estimators need scikit-learn: install 'peeropt[sklearn]'.") from error

from peeropt.api.solve import solve
from peeropt_core.arrays import Array
from peeropt_core.data.spec import Task
from peeropt_core.errors import InputError, RunError
from peeropt_core.job.problem_spec import problem_kind
from peeropt_core.losses import LOSSES, Link
from peeropt_core.models.fitted import LinearModel
from peeropt_core.models.test_metrics import log_probabilities


# scikit-learn finds the parameters in the signature of __init__, which the dataclass writes out.
@dataclass(kw_only=True, repr=False, eq=False)
class _Estimator(BaseEstimator):  # type: ignore[misc]
    """The parameters are the job keys of those names; `tol` is stop.tolerance.

    The rows are in one process already, so the simulator is the default.
    """

    l1: float = 0.0
    l2: float = 1e-4
    fit_intercept: bool = True
    constraint: str | None = None
    radius: float | None = None
    standardize: bool = False
    agents: int = 4
    topology: str = "ring"
    algorithm: str = "auto"
    tol: float | None = None
    max_iter: int | None = None
    simulate: bool = True

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _solve(self, X: Any, y: Array, weights: Any, **problem: Any) -> None:
        keys = problem | {"intercept": self.fit_intercept}
        if weights is not None:
            weights = np.asarray(weights, dtype=np.float64)
            weights = weights if weights.ndim else np.full(len(y), weights)
            if not weights.any():
                raise InputError("Every sample_weight is zero, so there is nothing to fit.")
        result = self.result_ = solve(
            X,
            y,
            weights=weights,
            l1=self.l1,
            l2=self.l2,
            constraint=self.constraint,
            radius=self.radius,
            standardize=self.standardize,
            agents=min(self.agents, len(y)),
            topology=self.topology,
            algorithm=self.algorithm,
            tolerance=self.tol,
            max_iterations=self.max_iter,
            settings={f"problem.{key}": value for key, value in keys.items()},
            simulate=self.simulate,
        )
        if result.status == "stopped":
            raise KeyboardInterrupt
        if result.model is None:
            raise RunError(result.message)
        self.n_iter_ = result.iterations

    def _scores(self, X: Any) -> Array:
        check_is_fitted(self)
        X = validate_data(self, X, accept_sparse="csr", reset=False)
        return np.asarray(X @ self.coef_.T + self.intercept_)


@dataclass(kw_only=True, repr=False, eq=False)
class Regressor(RegressorMixin, _Estimator):  # type: ignore[misc]
    """Least squares or another `loss` for numbers, with the penalties of the elastic net."""

    loss: str = "squared"
    power: float | None = None
    scale: float | None = None

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        known = self.loss in LOSSES.names()
        tags.target_tags.positive_only = known and LOSSES[self.loss].link is Link.LOG
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        X, y = validate_data(self, X, y, accept_sparse="csr", y_numeric=True, dtype=np.float64)
        task = problem_kind(self.loss).task(self.loss)
        if task is not Task.REGRESSION or LOSSES[self.loss].hazard:
            raise InputError(f"The {self.loss} loss does not predict a number. Use peeropt.solve.")
        self._solve(X, y, sample_weight, loss=self.loss, power=self.power, scale=self.scale)
        self.coef_, self.intercept_ = self.result_.coef, self.result_.intercept
        return self

    def predict(self, X: Any) -> Array:
        scores = self._scores(X)
        model = self.result_.model
        assert isinstance(model, LinearModel)
        return model.response.mean(scores)


class Classifier(ClassifierMixin, _Estimator):  # type: ignore[misc]
    """Logistic regression, multinomial for more than two classes."""

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        X, y = validate_data(self, X, y, accept_sparse="csr", dtype=np.float64)
        check_classification_targets(y)
        self.classes_, codes = np.unique(y, return_inverse=True)
        if len(self.classes_) < 2:
            raise InputError("The labels have only one class, and a classifier needs two.")
        self._solve(X, codes, sample_weight, loss="logistic")
        self.coef_ = np.atleast_2d(self.result_.coef)
        self.intercept_ = np.atleast_1d(self.result_.intercept)
        return self

    def decision_function(self, X: Any) -> Array:
        scores = self._scores(X)
        return scores[:, 0] if len(self.classes_) == 2 else scores

    def predict_proba(self, X: Any) -> Array:
        return np.asarray(np.exp(log_probabilities(self.decision_function(X))))

    def predict(self, X: Any) -> Array:
        likeliest = self.predict_proba(X).argmax(axis=1)
        return np.asarray(self.classes_[likeliest])
