"""A term that the data cannot identify gets no standard error, and the others keep theirs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support.glm import Rows, column, draw

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def notes(table):
    assert all((term.note is None) != (term.std_error is None) for term in table.terms)
    return [term.note for term in table.terms]


@pytest.mark.parametrize("standardize", [False, True])
def test_a_full_set_of_indicators_is_aliased_with_the_intercept(standardize):
    rows = draw("poisson")
    theirs = rows.glm("poisson", np.column_stack([rows.X, rows.indicators]))
    rows.X = np.column_stack([rows.X, rows.indicators])
    ours = rows.solve("poisson", standardize=standardize).summary()
    assert notes(ours) == ["aliased", None, None, None, "aliased", "aliased", "aliased"]
    assert_allclose(column(ours, "std_error")[1:4], theirs.bse[:3], rtol=1e-6)
    assert ours.aic == pytest.approx(theirs.aic)


def test_a_column_in_two_units_leaves_the_intercept_identified():
    rows = draw("squared")
    theirs = rows.glm("squared")
    rows.X = np.column_stack([rows.X, rows.X[:, 1] * 2.54, np.zeros(150)])
    ours = rows.solve("squared").summary()
    assert notes(ours) == [None, None, "aliased", None, "aliased", "aliased"]
    assert_allclose(column(ours, "std_error")[[0, 1, 3]], theirs.bse[[0, 1, 3]], rtol=1e-6)


@pytest.mark.parametrize("errors", ["classical", "robust"])
@pytest.mark.parametrize("loss", ["logistic", "poisson"])
@pytest.mark.parametrize("coded", [1, 0])
def test_an_arm_without_events_is_separated(loss, errors, coded):
    rows, arm = draw(loss), np.arange(150) % 10 == 0
    how = {"cov_type": "HC0"} if errors == "robust" else {}
    theirs = Rows(rows.X[~arm], rows.y[~arm], {}).glm(loss, **how)
    rows.X, rows.y[arm] = np.column_stack([rows.X, arm == coded]), 0
    ours = rows.solve(loss, {"problem.errors": errors}).summary()
    assert notes(ours) == [None if coded else "separated", None, None, None, "separated"]
    assert_allclose(column(ours, "std_error")[1:4], theirs.bse[1:], rtol=1e-5)


@pytest.mark.parametrize("site_effects", [False, True])
@pytest.mark.parametrize("errors", ["classical", "robust"])
def test_complete_separation_leaves_no_error_at_all(errors, site_effects):
    rows = draw("logistic")
    rows.y = 1.0 * (rows.X[:, 0] > 0.1)
    result = rows.solve("logistic", {"problem.errors": errors, "data.site_effects": site_effects})
    assert set(notes(result.summary())) == {"separated"}


def test_as_many_terms_as_rows_leave_no_dispersion():
    rows = draw("gamma")
    table = Rows(rows.X[:4], rows.y[:4], {}, sizes=(2, 2)).solve("gamma").summary()
    assert set(notes(table)) == {"saturated"}
    assert (table.aic, table.dispersion) == (None, None)


@pytest.mark.parametrize(("noise", "note"), [(0, "saturated"), (1e-9, None)])
def test_the_rounding_of_an_exact_fit_is_not_taken_for_noise(noise, note):
    rows = draw("squared")
    rows.y = rows.X @ [0.3, 0.1, 0] + noise * np.random.default_rng(0).standard_normal(150)
    assert set(notes(rows.solve("squared").summary())) == {note}


@pytest.mark.parametrize(
    "settings", [{"problem.errors": "none"}, {"stop.max_iterations": 1}, {"problem.l1": 1e-3}]
)
def test_only_a_converged_fit_without_a_penalty_gets_errors(settings):
    table = draw("logistic").solve("logistic", settings).summary()
    assert table.errors is None
    assert np.isnan(column(table, "p_value")).all()
