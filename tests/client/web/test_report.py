import re
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner

from peeropt.cli.main import peeropt
from peeropt.run_folder import files as run_folder
from peeropt.runs.result import FaultReport, SyncPoint
from peeropt.web.model_card import MAX_COEFFICIENTS
from peeropt.web.report import report_html
from peeropt_core.data.schema import Schema
from peeropt_core.data.spec import DataSpec, Task
from peeropt_core.models.fitted import LinearModel, MatrixModel
from peeropt_core.run_records import Event
from tests.support.pages import having, parsed, part, rows, simulated_result, text


@pytest.fixture(scope="module")
def result():
    return simulated_result(test={"mse": 0.125, "rows": 1200})


def reported(result, **changes):
    return parsed(report_html(replace(result, **changes)))


def linear(coef, **schema):
    schema = Schema(Task.REGRESSION, **{"width": coef.shape[-1], **schema})
    return LinearModel(coef, np.zeros(coef.shape[:-1]), schema, DataSpec(), "squared")


def test_the_report_gives_the_figures_of_the_result(result):
    page = reported(result)
    figures = {text(pair[0]): text(pair[1]) for pair in part(page, "figures")}
    assert text(part(page, "status")) == "converged"
    assert float(figures["Objective"]) == pytest.approx(result.objective, rel=1e-7)
    assert rows(part(page, "test")) == [["mse", "0.125"], ["rows", "1,200"]]
    counts = [int(row[1].replace(",", "")) for row in rows(part(page, "traffic"))]
    assert sum(counts[:3]) == int(figures["Messages"].replace(",", "")) == result.messages > 0
    assert len(having(page, "agent", "finished")) == 5


@pytest.mark.parametrize(
    "schema",
    [
        {},
        {"index_base": 0},
        {"index_base": 1},
        {"names": tuple(f"column {at}" for at in range(40))},
        {"width": 38, "words": ((2, ("a", "b", "c")),)},
    ],
)
def test_coefficients_are_listed_by_size_under_their_names(result, schema):
    model = linear(np.random.default_rng(0).standard_normal(40), **schema)
    named = zip(model.schema.feature_names(), model.coef, strict=True)
    expected = sorted(named, key=lambda pair: -abs(pair[1]))[:MAX_COEFFICIENTS]
    card = part(reported(result, model=model), "model")
    assert rows(card) == [[name, f"{value:.4g}"] for name, value in expected]
    widths = np.array([float(bar.get("width")[:-1]) for bar in card.iter("rect")])
    sizes = np.abs([value for _, value in expected])
    np.testing.assert_allclose(widths / widths[0], sizes / sizes[0], rtol=2e-3)


def test_a_multinomial_coefficient_is_named_with_its_class(result):
    coef = np.array([[0, 1.0], [0, 0], [-3.0, 0]])
    model = linear(coef, names=("age", "dose"), classes=("cat", "dog", "fox"))
    listed = rows(part(reported(result, model=model), "model"))
    assert listed == [["age → fox", "-3"], ["dose → cat", "1"]]


def test_a_model_of_zeros_has_no_table(result):
    card = part(reported(result, model=linear(np.zeros(4))), "model")
    assert "0 of 4 are not zero" in text(card)
    assert card.find("table") is None


def test_a_matrix_model_shows_its_shape_and_its_terms(result):
    factors = np.ones((3000, 2)), np.array([2.0, 7.0]), np.ones((40, 2))
    model = MatrixModel(*factors, 3.5, Schema(Task.COMPLETION, 2), DataSpec(), "squared")
    card = part(reported(result, model=model), "model")
    assert "3,000 × 40" in text(card)
    assert rows(card) == [["2", "7"], ["1", "2"]]


def test_a_run_that_failed_at_once_gives_its_reason(result):
    reason = "The run could not begin without agent-2."
    page = reported(
        result, status="failed", message=reason, history=(), model=None, links=(), test=None
    )
    assert text(having(page, "message")[0]) == reason
    assert "before its first sync point" in text(part(page, "charts"))
    assert "no model" in text(part(page, "model"))
    assert part(page, "test") is None


def test_the_lost_the_missing_and_dead_links_are_shown(result):
    page = reported(
        result,
        status="failed",
        lost_agents=(4,),
        missing_agents=(2,),
        links=((0, 1), (0, 3), (1, 2)),
        dead_links=((1, 3),),
    )
    assert list(map(text, having(page, "legend")[0])) == [
        *("3 stopped", "1 missing", "1 lost"),
        *("2 links", "1 link down", "1 link dead"),
    ]
    assert list(map(text, having(page, "troubles")[0])) == [
        "agent-2 is missing",
        "agent-4 is lost",
        "agent-1 – agent-3 is dead",
    ]


def test_each_injected_fault_says_what_became_of_it(result):
    fired = FaultReport("kill", "a", 10, 1.0, 3.0, 0.25), FaultReport("cut", "a → b", 20, 4.0)
    page = reported(result, faults=fired, unfired_faults=(FaultReport("pause", "b", 9000),))
    assert rows(part(page, "faults")) == [
        ["kill of a", "10", "2.00 s", "0.25 s"],
        ["cut of a → b", "20", "for good", "–"],
        ["pause of b", "9,000", "never fired", "–"],
    ]


def test_the_report_refers_to_nothing_outside_itself(result):
    html = report_html(result)
    assert not re.search(r"<script|src=|url\(|@import|https?:", html)
    assert re.findall(r'href="(.*?)"', html) == ["data:,"]


def test_a_name_that_is_not_text_is_spelt_out(result):
    html = report_html(replace(result, names=("caf\udce9\u202e\0", *result.names[1:])))
    assert rb"caf\udce9\u202e\x00" in html.encode()


def test_the_report_of_a_huge_run_stays_small(result):
    rng = np.random.default_rng(0)
    huge = replace(
        result,
        names=tuple(f"agent-{rank}" for rank in range(1000)),
        links=tuple((a, a + step) for step in (1, 31, 97, 300) for a in range(1, 1000 - step)),
        history=tuple(SyncPoint(t, t, *rng.random(3), t, 99 * t) for t in range(20_000)),
        events=tuple(Event(t, t, ("fault", "healed")[t % 2], "x" * 9999) for t in range(2000)),
        model=linear(rng.standard_normal(1_000_000)),
    )
    assert len(report_html(huge).encode()) < 1_000_000


def test_the_command_writes_the_report_that_the_run_wrote(result, tmp_path):
    run_folder.save(result, tmp_path)
    first = (tmp_path / "report.html").read_bytes()
    (tmp_path / "report.html").unlink()
    for flags, name in (([], "report.html"), (["--out", f"{tmp_path}/a/b.html"], "a/b.html")):
        ran = CliRunner().invoke(peeropt, ["report", str(tmp_path), *flags])
        assert (ran.exit_code, ran.output) == (0, f"{tmp_path / name}\n")
        assert (tmp_path / name).read_bytes() == first


def test_the_command_replaces_nothing_but_a_page(result, tmp_path):
    run_folder.save(result, tmp_path)
    model = (tmp_path / "model.npz").read_bytes()
    ran = CliRunner().invoke(peeropt, ["report", str(tmp_path), "--out", f"{tmp_path}/model.npz"])
    assert ran.exit_code == 2
    assert "not an .html file" in ran.output
    assert (tmp_path / "model.npz").read_bytes() == model


def test_the_command_refuses_a_folder_without_a_run(tmp_path):
    ran = CliRunner().invoke(peeropt, ["report", str(tmp_path)])
    assert ran.exit_code == 2
    assert "holds no result.json" in ran.output
    assert not any(tmp_path.iterdir())
