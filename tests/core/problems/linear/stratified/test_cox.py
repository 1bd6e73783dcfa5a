import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.duration.hazard_regression import PHReg

import peeropt
from peeropt_core.losses.cox import Cox
from peeropt_core.problems.linear.stratified.cox import CoxLoss
from tests.support.glm import Rows, column, draw


def pooled(rows, columns=slice(None)):
    X, event, offset = rows.X[:, columns], rows.columns["event"], rows.columns.get("offset")
    return PHReg(rows.y, X - X.mean(axis=0), event, strata=rows.site, offset=offset, ties="efron")


def log_likelihood(rows, coef, weights):
    """Efron's with weights, from its definition in Therneau's "The survival package"."""
    z, total = (rows.X - rows.X.mean(axis=0)) @ coef, 0.0
    for site, time in {*zip(rows.site, rows.y, strict=True)}:
        at_risk = (rows.site == site) & (rows.y >= time)
        died = at_risk & (rows.y == time) & (rows.columns["event"] == 1)
        hazards = weights * np.exp(z)
        for k in range(died.sum()):
            left = hazards[at_risk].sum() - k / died.sum() * hazards[died].sum()
            total -= weights[died].mean() * np.log(left)
        total += weights[died] @ z[died]
    return total


@pytest.mark.parametrize(
    ("roles", "settings"),
    [((), {}), (("offset",), {"data.standardize": True}), ((), {"privacy.masked": True})],
)
def test_cox_agrees_with_a_pooled_fit_stratified_by_site(roles, settings):
    rows = draw("cox", *roles)
    assert len(set(rows.y)) < 40
    result, theirs = rows.solve("cox", settings), pooled(rows).fit(tol=1e-12)
    ours = result.summary()
    assert_allclose(column(ours, "estimate"), theirs.params, rtol=1e-6)
    assert_allclose(column(ours, "std_error"), theirs.bse, rtol=1e-6)
    assert (ours.log_likelihood, ours.events) == (
        pytest.approx(theirs.llf),
        theirs.model.status.sum(),
    )
    gain = 2 * (theirs.llf - theirs.model.loglike(np.zeros(3)))
    assert ours.null_deviance - ours.deviance == pytest.approx(gain)
    offset = {role: np.zeros(1) for role in roles}
    assert result.predict(rows.X.mean(axis=0)[None], **offset) == pytest.approx([1])


def test_weights_enter_the_risk_sets():
    rows = draw("cox", "weights")
    result, weights = rows.solve("cox"), rows.columns["weights"]
    best = log_likelihood(rows, result.coef, weights)
    assert result.summary().log_likelihood == pytest.approx(best)
    for step in np.diag(1e-4 / rows.X.std(axis=0)):
        sides = [log_likelihood(rows, result.coef + sign * step, weights) for sign in (1, -1)]
        assert abs(sides[0] - sides[1]) < 1e-3 * (2 * best - sum(sides))


def test_robust_errors_are_the_infinitesimal_jackknife_where_no_times_tie():
    rows = draw("cox", "weights")
    rows = Rows(rows.X[:24], np.arange(24.0) * 7 % 24, {k: v[:24] for k, v in rows.columns.items()})
    rows.sizes, weights = (14, 10), rows.columns["weights"]
    result, pulls = rows.solve("cox", {"problem.errors": "robust"}), []
    for nudge in np.eye(24):
        rows.columns["weights"] = weights * (1 + 1e-6 * nudge)
        pulls.append((rows.solve("cox", {"problem.errors": "none"}).coef - result.coef) / 1e-6)
    assert_allclose(column(result.summary(), "std_error"), np.linalg.norm(pulls, axis=0), rtol=1e-4)


def test_robust_errors_with_ties_follow_efrons_score_residuals():
    rows = draw("cox")
    result, event = rows.solve("cox", {"problem.errors": "robust"}), rows.columns["event"]
    X = rows.X - rows.X.mean(axis=0)
    hazards, residuals = np.exp(X @ result.coef), np.zeros_like(X)
    for site, time in {*zip(rows.site, rows.y, strict=True)}:
        at_risk = (rows.site == site) & (rows.y >= time)
        died = at_risk & (rows.y == time) & (event == 1)
        for k in range(died.sum()):
            shares = hazards * (at_risk - k / died.sum() * died)
            shares /= shares.sum()
            residuals += (died / died.sum() - shares)[:, None] * (X - shares @ X)
    pulls = np.linalg.solve(pooled(rows).hessian(result.coef), residuals.T)
    assert_allclose(column(result.summary(), "std_error"), np.linalg.norm(pulls, axis=1), rtol=1e-6)


@pytest.mark.parametrize("algorithm", ["newton", "lbfgs"])
def test_a_lasso_meets_the_conditions_of_its_optimum(algorithm):
    rows = draw("cox")
    rows.X = rows.X / rows.X.std(axis=0)
    result = rows.solve("cox", l1=0.05, algorithm=algorithm, tolerance=1e-10)
    gradient, used = pooled(rows).score(result.coef) / 150, result.coef != 0
    assert (result.status, used.tolist()) == ("converged", [True, True, False])
    assert_allclose(gradient[used], 0.05 * np.sign(result.coef[used]), rtol=1e-5)
    assert abs(gradient[2]) < 0.05


def test_one_table_divided_among_agents_is_warned_of(caplog):
    rows = draw("cox")
    for agents in (1, 3):
        peeropt.solve(rows.X, rows.y, loss="cox", agents=agents, simulate=True, **rows.columns)
        assert ("each gets a baseline hazard" in caplog.text) == (agents > 1)


def test_a_site_without_events_adds_nothing_but_no_event_at_all_is_refused():
    rows = draw("cox")
    rows.columns["event"][:45] = 0
    others = Rows(rows.X[45:], rows.y[45:], {"event": rows.columns["event"][45:]}, (70, 35))
    assert_allclose(rows.solve("cox").coef, pooled(others).fit(tol=1e-12).params, rtol=1e-6)
    rows.columns["event"][:] = 0
    with pytest.raises(peeropt.InputError, match="no event at all"):
        rows.solve("cox")


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_an_arm_without_events_and_a_feature_of_the_site_get_no_error():
    rows, arm = draw("cox"), np.arange(150) % 10 == 0
    rows.X = np.column_stack([rows.X, arm, rows.site * 0.3])
    rows.columns["event"][arm] = 0
    result = rows.solve("cox")
    assert [term.note for term in result.summary().terms] == [*[None] * 3, "separated", "aliased"]
    assert any("separated by x3" in warning for warning in result.warnings)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("algorithm", ["newton", "lbfgs"])
def test_a_covariate_that_orders_all_times_is_named_as_separating(algorithm):
    rows = draw("cox")
    rows.X[:, 1], rows.y = np.sort(rows.X[:, 1]), np.arange(150.0)
    result = rows.solve("cox", algorithm=algorithm)
    assert result.status == "converged"
    assert any("separated by x1" in warning for warning in result.warnings)


def test_separation_is_named_where_the_gradient_has_underflowed():
    """The one marked row of n has the one event: the first Newton step is n, and exp(−n) is 0."""
    marked = np.append(1.0, np.zeros(1999))
    options = {"loss": "cox", "agents": 1, "simulate": True}
    with pytest.warns(RuntimeWarning, match="separated by x0"):
        result = peeropt.solve(marked[:, None], np.arange(2000), event=marked, **options)
    assert result.objective == 0 and np.exp(-result.coef[0]) == 0


def test_the_hessian_holds_where_the_hazards_span_more_than_a_double():
    rng = np.random.default_rng(0)
    time, event = rng.integers(0, 40, 120) * 1.0, 1.0 * (rng.random(120) < 0.7)
    loss = CoxLoss(Cox(), event, rng.integers(0, 3, 120) * 1.0, time=time)
    z, dz = -299.7 * (time // 4) + rng.standard_normal(120), rng.standard_normal(120)
    diagonal = loss.curvature(z)
    product = diagonal * dz - loss.coupling(z, diagonal)(dz[:, None])[:, 0]
    change = loss.derivative(z + 1e-4 * dz) - loss.derivative(z - 1e-4 * dz)
    assert_allclose(product, change / 2e-4, atol=1e-6)
