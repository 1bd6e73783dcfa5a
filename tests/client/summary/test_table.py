import csv
import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import peeropt
from peeropt.summary.table import CoefficientTable
from peeropt.web.report import report_html
from tests.support.deployments import invoke
from tests.support.glm import FAMILIES, draw
from tests.support.pages import having, parsed, part, rows

ROWS = draw("poisson", "offset")
FRAME = pd.DataFrame(ROWS.X * [1e4, 1, 1], columns=["dose", "year", "noise"]).assign(
    cases=ROWS.y, years=np.exp(ROWS.columns["offset"])
)
FORMULA = "cases ~ noise + year + dose"
THEIRS = smf.glm(FORMULA, FRAME, family=FAMILIES["poisson"], exposure=FRAME.years).fit(tol=1e-13)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rates")
    FRAME.to_csv(folder / "rows.csv", index=False)
    flags = ["--loss=poisson", "--formula", FORMULA, "--exposure=years", "--simulate"]
    printed = invoke("run", folder / "rows.csv", *flags, "--out", folder / "run")
    (folder / "printed").write_text(printed)
    return folder


def test_the_terminal_and_python_show_the_same_table_with_rate_ratios(folder):
    text = str(peeropt.load(folder / "run").summary())
    assert text in (folder / "printed").read_text()
    heading, *lines = text.splitlines()
    assert "  z  " in heading and "rate ratio" in heading
    name, estimate, _, _, _, ratio, lower, _, upper = lines[1].split()
    expected = [THEIRS.params[name], *np.exp([THEIRS.params[name], *THEIRS.conf_int().loc[name]])]
    assert [*map(float, (estimate, ratio, lower, upper))] == pytest.approx(expected, rel=1e-3)
    assert f"deviance {THEIRS.deviance:.9g}" in lines[-1]


def test_the_run_folder_has_the_table_as_csv(folder):
    table = pd.read_csv(folder / "run/coefficients.csv", index_col="term")
    assert [*table] == ["estimate", "std_error", "statistic", "p_value", "lower", "upper"]
    expected = THEIRS.params, THEIRS.bse, THEIRS.tvalues, THEIRS.pvalues, THEIRS.conf_int()
    np.testing.assert_allclose(table, np.column_stack(expected), rtol=1e-6)


def test_predict_gives_means_with_the_exposure_and_scores_by_deviance(folder, tmp_path):
    printed = invoke("predict", folder / "run", folder / "rows.csv", "--out", tmp_path / "p.csv")
    np.testing.assert_allclose(pd.read_csv(tmp_path / "p.csv").prediction, THEIRS.mu, rtol=1e-6)
    assert f"mean_deviance {THEIRS.deviance / 150:.6g}" in printed
    refused = invoke("predict", folder / "run", folder / "rows.csv", "--site=a", status=2)
    assert "needs data.site_effects" in refused


def test_the_forest_plot_ranks_and_draws_by_effect_per_standard_deviation(folder):
    card = part(parsed(report_html(peeropt.load(folder / "run"))), "model")
    order = [row[0] for row in rows(card)]
    assert order == ["dose", "year", "noise"] == [*THEIRS.params[1:].abs().sort_values().index]
    drawn = [
        [float(line.get(end)[:-1]) for end in ("x1", "x2")] for line in having(card, "interval")
    ]
    ends = THEIRS.conf_int().loc[order].to_numpy() * FRAME[order].std(ddof=0).to_numpy()[:, None]
    np.testing.assert_allclose(drawn, 100 * (ends - ends.min()) / np.ptp(ends), atol=0.01)


def test_a_long_table_keeps_the_strongest_effects(folder):
    model = replace(peeropt.load(folder / "run").model, inference=None)
    table = CoefficientTable.of(model, most=2)
    assert [term.term for term in table.terms] == ["(Intercept)", "dose", "year"]
    assert "1 more" in str(table) and "std error" not in str(table)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_terms_name_stays_text_and_an_aliased_term_is_marked():
    names = ["=cmd|x", "<b>\x1b[2J", "c"]
    frame = pd.DataFrame(ROWS.X[:, [0, 0, 1]], columns=names)
    result = peeropt.solve(frame, ROWS.y, loss="squared", simulate=True)
    saved = list(csv.DictReader(io.StringIO(result.summary().to_csv())))
    assert [(row["term"], row["note"]) for row in saved[1::2]] == [
        ("'=cmd|x", "aliased"),
        ("c", ""),
    ]
    assert saved[1]["std_error"] == saved[1]["p_value"] == ""
    assert "\x1b" not in str(result.summary()) and "<b>" not in report_html(result)
    with pytest.raises(peeropt.InputError, match="Unknown term 'd'"):
        result.summary()["d"]
