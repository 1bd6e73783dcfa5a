import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import peeropt
from tests.support.glm import FAMILIES, Rows, column, draw

SITES = {"data.site_effects": True}


def with_indicators(rows):
    return np.column_stack([rows.indicators, rows.X])


@pytest.mark.parametrize("errors", ["classical", "robust"])
@pytest.mark.parametrize("loss", FAMILIES)
def test_site_effects_are_a_pooled_fit_with_an_indicator_for_each_site(loss, errors):
    rows = draw(loss, "weights", "offset")
    how = {"cov_type": "HC0"} if errors == "robust" else {}
    theirs = rows.glm(loss, with_indicators(rows), **how)
    ours = rows.solve(loss, SITES | {"problem.errors": errors}, standardize=bool(how)).summary()
    assert [term.term for term in ours.terms[:3]] == [f"site=agent-{rank}" for rank in range(3)]
    assert_allclose(column(ours, "estimate"), theirs.params, rtol=1e-6)
    assert_allclose(column(ours, "std_error"), theirs.bse, rtol=1e-6)
    assert (ours.deviance, ours.aic) == pytest.approx((theirs.deviance, theirs.aic))
    assert ours.null_deviance == pytest.approx(rows.glm(loss, rows.indicators).deviance)


def test_a_prediction_takes_the_named_sites_intercept_or_else_their_mean():
    rows = draw("poisson")
    result, theirs = rows.solve("poisson", SITES), rows.glm("poisson", with_indicators(rows))
    here = rows.site == 1
    assert_allclose(result.predict(rows.X[here], site="agent-1"), theirs.mu[here], rtol=1e-6)
    assert result.intercept == pytest.approx(theirs.params[rows.site].mean())
    with pytest.raises(peeropt.InputError, match="Unknown site 'agent-7'"):
        result.predict(rows.X, site="agent-7")


def test_under_masks_a_sites_intercept_stays_there():
    rows = draw("logistic")
    result = rows.solve("logistic", SITES | {"privacy.masked": True})
    theirs = rows.glm("logistic", with_indicators(rows))
    assert result.model.sites == ()
    assert_allclose(column(result.summary(), "std_error")[-3:], theirs.bse[3:], rtol=1e-6)
    assert result.intercept == pytest.approx(theirs.params[rows.site].mean())


@pytest.mark.parametrize("loss", ["logistic", "poisson", "tweedie"])
def test_a_site_without_events_says_nothing_about_the_weights(loss):
    rows = draw(loss)
    others = Rows(rows.X[45:], rows.y[45:], {}, sizes=(70, 35))
    rows.y[:45] = 0
    ours = rows.solve(loss, SITES).summary()
    theirs = others.glm(loss, with_indicators(others))
    assert ours["site=agent-0"].note == "separated"
    assert_allclose(column(ours, "estimate")[1:], theirs.params, rtol=1e-6)


def test_where_the_site_decides_every_label_no_term_gets_an_error():
    rows = draw("logistic")
    rows.y = 1.0 * (rows.site == 1)
    assert np.isnan(column(rows.solve("logistic", SITES).summary(), "std_error")).all()


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_feature_of_the_site_itself_is_aliased():
    rows = draw("logistic", "weights")
    theirs = rows.glm("logistic", with_indicators(rows))
    rows.X = np.column_stack([rows.X, np.array([0.1, 1.7, 0.3])[rows.site]])
    ours = rows.solve("logistic", SITES).summary()
    assert [term.note for term in ours.terms] == [*["aliased"] * 3, None, None, None, "aliased"]
    assert_allclose(column(ours, "std_error")[3:6], theirs.bse[3:], rtol=1e-6)


@pytest.mark.parametrize("loss", ["squared", "huber", "logistic"])
def test_a_penalty_spares_the_intercepts_of_sparse_sites(loss):
    rng = np.random.default_rng(1)
    X = sparse.random(900, 90, 0.05, "csr", random_state=1).toarray()
    X[:, 0] = rng.normal(1e6, 1, 900)
    rows = Rows(X, np.zeros(900), {}, sizes=(300, 350, 250))
    z = X[:, :6].sum(axis=1) - 1e6 + rows.site + rng.standard_normal(900)
    rows.y = 1.0 * (z > 1) if loss == "logistic" else z
    rows.X = sparse.csr_array(X)
    result = rows.solve(loss, SITES, l1=2e-3)
    residuals = X @ result.coef + column(result.summary(), "estimate")[rows.site] - rows.y
    if loss == "logistic":
        residuals = 1 / (1 + np.exp(-residuals - rows.y)) - rows.y
    slopes = residuals.clip(-1, 1) if loss == "huber" else residuals
    assert_allclose(slopes @ rows.indicators, 0, atol=1e-5)
    gradient, used = slopes @ (X - X.mean(axis=0)) / 900, result.coef != 0
    assert 1 < used.sum() < 90
    assert_allclose(gradient[used], -2e-3 * np.sign(result.coef[used]), atol=1e-7)
    assert np.abs(gradient[~used]).max() <= 2e-3


def test_a_gossip_method_is_refused_with_those_that_fit():
    with pytest.raises(peeropt.InputError, match=r"site effects\. These would: newton, lbfgs\."):
        draw("squared").solve("squared", SITES, algorithm="walkman")
