"""Estimates, errors and goodness of fit, against statsmodels on the pooled rows."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize, special
from sklearn.linear_model import TweedieRegressor

import peeropt
from tests.support.glm import FAMILIES, Rows, column, draw

ROBUST = {"problem.errors": "robust"}


@pytest.mark.parametrize("roles", [(), ("weights",), ("offset",), ("weights", "offset")], ids=str)
@pytest.mark.parametrize("loss", FAMILIES)
def test_each_family_agrees_with_statsmodels(loss, roles):
    rows = draw(loss, *roles)
    result = rows.solve(loss)
    ours, estimated = result.summary(), loss not in ("logistic", "poisson")
    theirs = rows.glm(loss, use_t=estimated)
    assert_allclose(column(ours, "estimate"), theirs.params, rtol=1e-6)
    assert_allclose(column(ours, "std_error"), theirs.bse, rtol=1e-6)
    assert_allclose(column(ours, "p_value"), theirs.pvalues, rtol=1e-6)
    assert_allclose([column(ours, "lower"), column(ours, "upper")], theirs.conf_int().T, rtol=1e-6)
    null = rows.glm(loss, np.ones(len(rows.y)))
    assert (ours.deviance, ours.null_deviance, ours.aic, ours.dispersion or 1) == pytest.approx(
        (theirs.deviance, null.deviance, theirs.aic, theirs.scale), rel=1e-6
    )
    assert (ours.rows, ours.residual_freedom) == (150, 146)
    offset = {role: rows.columns[role] for role in roles if role == "offset"}
    means = result.predict_proba if loss == "logistic" else result.predict
    assert_allclose(means(rows.X, **offset).reshape(150, -1)[:, -1], theirs.mu, rtol=1e-6)

    robust = rows.solve(loss, ROBUST).summary()
    assert_allclose(column(robust, "std_error"), rows.glm(loss, cov_type="HC0").bse, rtol=1e-6)


@pytest.mark.parametrize(
    "settings", [{"data.standardize": True}, {"privacy.masked": True}, {"algorithm.name": "lbfgs"}]
)
def test_the_table_does_not_depend_on_the_way_to_the_optimum(settings):
    rows = draw("poisson", "offset")
    ours = rows.solve("poisson", settings).summary()
    assert_allclose(column(ours, "std_error"), rows.glm("poisson").bse, rtol=1e-4)


def test_a_row_of_weight_zero_counts_for_nothing():
    rows = draw("gamma", "weights")
    rows.columns["weights"][::5] = 0
    kept = rows.columns["weights"] > 0
    theirs = Rows(rows.X[kept], rows.y[kept], {"weights": rows.columns["weights"][kept]}).glm(
        "gamma"
    )
    ours = rows.solve("gamma").summary()
    assert_allclose(column(ours, "std_error"), theirs.bse, rtol=1e-6)
    assert (ours.rows, ours.aic) == (120, pytest.approx(theirs.aic))


def test_without_an_intercept_the_null_model_is_zero_as_in_r():
    rows = draw("squared")
    ours = rows.solve("squared", {"problem.intercept": False}).summary()
    assert_allclose(column(ours, "std_error"), rows.glm("squared", rows.X).bse, rtol=1e-6)
    assert ours.null_deviance == pytest.approx(rows.y @ rows.y)


@pytest.mark.parametrize(("settings", "cov_type"), [({}, "nonrobust"), (ROBUST, "HC0")])
def test_several_classes_are_compared_with_the_first(settings, cov_type):
    rows = draw("squared")
    rows.y = np.digitize(rows.y, [-0.5, 0.7])
    model = sm.MNLogit(rows.y, sm.add_constant(rows.X))
    theirs = model.fit(disp=False, tol=1e-12, cov_type=cov_type)
    ours = rows.solve("logistic", settings).summary()
    for label in (1, 2):
        for at, name in enumerate(["(Intercept)", "x0", "x1", "x2"]):
            term, expected = ours[f"{name} → {label}"], (theirs.params, theirs.bse)
            assert (term.estimate, term.std_error) == pytest.approx(
                [part[at, label - 1] for part in expected], rel=1e-6
            )
    assert ours.aic == pytest.approx(theirs.aic)


def test_longleys_errors_are_those_that_nist_certifies():
    data = sm.datasets.longley.load()
    table = peeropt.solve(data.exog, data.endog, loss="squared", agents=3, simulate=True).summary()
    certified = [
        *(890420.383607373, 84.9149257747669, 0.334910077722432e-01, 0.488399681651699),
        *(0.214274163161675, 0.226073200069370, 455.478499142212),
    ]
    assert_allclose(column(table, "std_error"), certified, rtol=1e-9)


@pytest.mark.parametrize("scale", [0.02, 1.345])
@pytest.mark.parametrize("level", [0, 1e5])
def test_huber_agrees_with_scipy(scale, level):
    rows = draw("huber")
    A = sm.add_constant((rows.X - rows.X.mean(0)) / rows.X.std(0))
    theirs = optimize.least_squares(
        lambda x: A @ x - rows.y, np.zeros(4), lambda x: A.copy(), loss="huber", f_scale=scale,
        ftol=None, xtol=1e-15, gtol=1e-13, max_nfev=5000,
    )  # fmt: skip
    residuals, rows.y = theirs.fun, rows.y + level
    result = rows.solve("huber", {"problem.scale": scale})
    assert_allclose(result.coef * rows.X.std(0), theirs.x[1:], rtol=1e-6)
    assert result.objective == pytest.approx(special.huber(scale, residuals).mean())

    inside = A[np.abs(residuals) <= scale]
    influence = np.linalg.solve(inside.T @ inside, A.T * residuals.clip(-scale, scale))
    table = result.summary()
    assert (table.errors, table.aic) == ("robust", None)
    expected = np.linalg.norm(influence, axis=1)[1:] / rows.X.std(0)
    assert_allclose(column(table, "std_error")[1:], expected, rtol=1e-5)


@pytest.mark.parametrize("size", [1e-6, 1, 1e9])
@pytest.mark.parametrize(("loss", "power"), [("poisson", 1), ("tweedie", 1.5), ("gamma", 2)])
def test_a_ridge_agrees_with_scikit_learn_whatever_the_targets_unit(loss, power, size):
    rows = draw(loss, "weights")
    theirs = TweedieRegressor(power=power, alpha=0.1, solver="newton-cholesky", tol=1e-12)
    theirs.fit(rows.X, rows.y, rows.columns["weights"])
    rows.y = rows.y * size
    result = rows.solve(loss, l2=0.1 * size ** (2 - power))
    assert (result.status, result.certificate) == ("converged", "duality-gap")
    assert_allclose(result.coef, theirs.coef_, rtol=1e-6)
    assert {term.p_value for term in result.summary().terms} == {None}


@pytest.mark.parametrize("loss", ["poisson", "gamma", "tweedie", "cox"])
def test_a_method_with_a_fixed_step_is_refused_with_those_that_fit(loss):
    with pytest.raises(peeropt.InputError, match=r"bounded\. These would: newton, lbfgs\."):
        draw(loss).solve(loss, algorithm="p2d2")


@pytest.mark.parametrize(
    ("loss", "y", "settings", "message"),
    [
        ("poisson", -1.0, {}, "targets that are zero or more"),
        ("gamma", 0.0, {}, "targets that are above zero"),
        ("poisson", 0.0, {}, "no event at all"),
        ("tweedie", 0.0, {"data.site_effects": True}, "no event at all"),
        ("tweedie", 1.0, {"problem.power": 2.5}, "between 1 and 2"),
        ("poisson", 1.0, {"problem.power": 1.5}, "has no power"),
        ("cox", 1.0, {}, "needs data.event"),
        ("cox", 1.0, {"data.site_effects": True}, "own baseline hazard"),
        ("negated-gaussian", 1.0, {"data.site_effects": True}, "a convex loss"),
    ],
)
def test_bad_input_is_named(loss, y, settings, message):
    with pytest.raises(peeropt.InputError, match=message):
        Rows(draw("squared").X, np.full(150, y), {}).solve(loss, settings)
