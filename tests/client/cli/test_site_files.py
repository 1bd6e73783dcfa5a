"""`peeropt run` on the files that sites really have, in this process."""

import shlex

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
import tomli_w
from click.testing import CliRunner

import peeropt
from peeropt.cli.main import peeropt as command
from peeropt_core.job.toml_file import override
from tests.conftest import ROOT
from tests.support.workbooks import xlsx

TABLES = ROOT / "tests/fixtures/tables"
RANDOM = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {
        "dose": RANDOM.uniform(1, 9, 90).round(2),
        "town": RANDOM.choice(["Zürich", "Genève", "Bern"], 90),
        "y": RANDOM.uniform(1, 2, 90).round(3),
    }
)


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Gives what was printed, and the result."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        flags = ["--simulate", "--out", "run", "--overwrite"]
        done = CliRunner().invoke(
            command, ["run", *map(str, words), *flags], catch_exceptions=False
        )
        if done.exit_code == 2:
            raise peeropt.InputError(done.output)
        assert done.exit_code == 0, done.output
        return done.output, peeropt.load("run")

    return run


def job(folder, **data):
    (folder / "job.toml").write_text(tomli_w.dumps({"data": data}))
    return folder / "job.toml"


def test_a_workbook_a_stata_file_and_a_windows_csv_give_the_clean_files_model(tmp_path, run):
    FRAME.to_csv("clean.csv", index=False)
    (tmp_path / "a.xlsx").write_bytes(
        xlsx(["Trial 7"], [], list(FRAME), *FRAME[:30].values.tolist())
    )
    FRAME[30:60].astype({"town": "category"}).to_stata("b.dta", write_index=False)
    FRAME[60:].to_csv("c.csv", index=False, sep=";", decimal=",", encoding="cp1252")
    flags = "--loss", "squared", "--l2", 0.01, "--tolerance", 1e-14
    printed, mixed = run(job(tmp_path, shards=["a.xlsx", "b.dta", "c.csv"]), *flags)
    _, clean = run("clean.csv", *flags)
    assert mixed.model.schema == clean.model.schema
    assert mixed.coef == pytest.approx(clean.coef, abs=1e-10)
    assert "target y data 90 rows, 4 features" in " ".join(printed.split())


def test_a_table_with_an_id_a_date_and_a_gap_needs_one_refusal_and_one_paste(run):
    extra = {"case id": [f"p{n}" for n in range(90)], "seen": "2024-03-01", "note": "?"}
    FRAME.assign(**extra, dose=FRAME.dose.mask(FRAME.index == 3)).to_csv("rows.csv", index=False)
    flags = "rows.csv", "--loss", "squared", "--target", "y", "--set", "data.exclude=note"
    with pytest.raises(peeropt.InputError, match=r"rows\.csv has 3 problems") as refusal:
        run(*flags)
    _, result = run(*flags, *shlex.split(str(refusal.value).splitlines()[-1]))
    assert (result.model.schema.names, result.model.schema.rows) == (("dose", "town"), 89)


def test_the_manual_shows_the_refusal_as_it_is_printed(run):
    with pytest.raises(peeropt.InputError) as refusal:
        run(ROOT / "examples/patients.csv", "--loss", "logistic", "--l2", 0.1)
    printed = str(refusal.value).replace(f"{ROOT}/", "")
    assert printed in (ROOT / "docs/reference/data.md").read_text()


def test_a_formula_with_weights_and_an_offset_fits_and_predicts_as_statsmodels_does(run):
    frame = FRAME.assign(w=RANDOM.uniform(0, 3, 90), base=RANDOM.normal(size=90))
    frame.to_csv("rows.csv", index=False)
    flags = "--formula", "log(y) ~ town * log(dose)", "--weights", "w", "--offset", "base"
    _, result = run("rows.csv", "--loss", "squared", "--tolerance", 1e-14, *flags)
    pooled = smf.wls("I(np.log(y) - base) ~ town * np.log(dose)", frame, weights=frame.w).fit()
    expected = pooled.fittedvalues + frame.base
    assert result.predict(frame.drop(columns=["y", "w"])) == pytest.approx(expected, abs=1e-7)


def test_a_title_above_the_test_file_costs_no_training_row(run):
    files = TABLES / "titled-train.data", "--test", TABLES / "titled-test.data"
    _, result = run(*files, "--loss", "logistic", "--l2", 0.01)
    assert (result.model.schema.rows, result.test["rows"]) == (12, 12)


@pytest.mark.parametrize("source", [{"path": "a.csv"}, {"shards": ["a.csv", "b.csv"]}])
def test_the_test_file_is_checked_before_the_fit_and_has_keys_of_its_own(tmp_path, run, source):
    FRAME[:40].to_csv("a.csv", index=False)
    FRAME[40:].to_csv("b.csv", index=False)
    flags = job(tmp_path, **source, test="test.csv"), "--loss", "squared"
    for content, message in {
        "dose,y\n1,2\n": "lacks the column 'town'",
        "dose,town\n1,Bern\n": "lacks the target 'y'",
        "dose;town;y\n1,234;Bern;1\n": "Set data.test_reading.decimal",
    }.items():
        (tmp_path / "test.csv").write_text(content)
        with pytest.raises(peeropt.InputError, match=message):
            run(*flags)
        assert not (tmp_path / "run").exists()
    _, result = run(*flags, "--set", "data.test_reading.decimal=,")
    assert result.test["rows"] == 1 and 'decimal = ","' in result.job


@pytest.mark.parametrize("masked", [False, True])
def test_identical_shards_get_a_warning_in_a_run_without_masks(tmp_path, run, masked):
    FRAME[:40].to_csv("a.csv", index=False)
    FRAME[40:].to_csv("b.csv", index=False)
    flags = "--loss", "squared", "--l2", 0.1, "--set", f"privacy.masked={str(masked).lower()}"
    printed, _ = run(job(tmp_path, shards=["a.csv", "b.csv", "a.csv"]), *flags)
    assert ("agent-0, agent-2 seem to hold identical shards" in printed) != masked


def test_a_graphs_file_can_be_given_as_the_topology(tmp_path, run):
    FRAME.to_csv("rows.csv", index=False)
    (tmp_path / "links.txt").write_text("Our three sites\nOslo Rome\nRome Bonn\n")
    _, result = run("rows.csv", "--loss", "squared", "--topology", "links.txt")
    assert (result.names, result.links) == (("Oslo", "Rome", "Bonn"), ((0, 1), (1, 2)))


@pytest.mark.parametrize(
    ("setting", "value"),
    [
        ("exclude=a, body mass", ["a", "body mass"]),
        ("exclude=[a,b]", ["a", "b"]),
        ('exclude=["a,b", 2]', ["a,b", 2]),
        ('exclude="a,b"', ["a,b"]),
        ("exclude=3", ["3"]),
        ("missing_values=-9,?", ["-9", "?"]),
        ("missing_values=[-9]", ["-9"]),
        ("target=a,b", "a,b"),
    ],
)
def test_set_takes_a_list_without_quotes(setting, value):
    assert override({}, [f"data.{setting}"]) == {"data": {setting.partition("=")[0]: value}}


def test_the_four_heart_files_fit_as_published(tmp_path, run, real_data):
    published = job(
        tmp_path,
        shards=sorted(map(str, (real_data / "heart").glob("processed.*"))),
        exclude=["trestbps", "chol", "fbs", "restecg", "slope", "ca", "thal"],
    )
    names = "age,sex,cp,trestbps,chol,fbs,restecg,thalach,exang,oldpeak,slope,ca,thal,num"
    flags = published, "--names", names, "--positive", "1,2,3,4", "--missing", "drop"
    flags += "--loss", "logistic", "--tolerance", 1e-14
    _, one_hot = run(*flags, "--categorical", "cp")
    assert 2 * 857 * one_hot.objective == pytest.approx(722.757956, abs=5e-7)
    printed, result = run(
        *flags, "--formula", "num ~ age + sex + C(cp) + thalach + exang + oldpeak"
    )
    estimates = dict(zip(result.model.schema.feature_names(), result.coef, strict=True))
    found = result.intercept, estimates["sex"], estimates["C(cp)4"]
    assert found == pytest.approx([-1.287857, 1.402161, 1.037721], abs=5e-7)
    assert "857 rows, 8 features" in printed
