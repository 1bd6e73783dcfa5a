import tomllib
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from peeropt_core.algorithms.selection import settle
from peeropt_core.errors import InputError
from peeropt_core.job.spec import job_tables, job_toml, parse_job
from peeropt_core.job.toml_file import load_job

JOB = '# données\n[data]\npath = "rows.csv"\n\n[problem]\nloss = "logistic"\nl2 = 1\n'


def written(folder, text=JOB, encoding="utf-8"):
    (folder / "job.toml").write_bytes(text.encode(encoding))
    return folder / "job.toml"


def test_paths_are_relative_to_the_job_and_settings_to_the_working_directory(tmp_path):
    job = load_job(written(tmp_path), ["data.test=held.csv", "seed=3", "problem.l1 = 0.5"])
    assert job.data.path == str(tmp_path / "rows.csv")
    assert job.data.test == str(Path.cwd() / "held.csv")
    assert (job.seed, job.problem.l1, job.problem.l2) == (3, 0.5, 1.0)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_job_saved_on_windows_reads_alike(tmp_path, encoding):
    clean = load_job(written(tmp_path))
    assert load_job(written(tmp_path, JOB.replace("\n", "\r\n"), encoding)) == clean


def test_a_windows_path_finds_its_file(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "rows.csv").touch()
    job = load_job(written(tmp_path, JOB.replace('"rows.csv"', r"'data\rows.csv'")))
    assert job.data.path == str(tmp_path / "data" / "rows.csv")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (JOB + "radious = 2", "'radious'. Did you mean 'radius'"),
        (JOB + "[netwrok]", "Did you mean 'network'"),
        (JOB + "l1 = -1", r"problem.l1 = -1 is wrong"),
        (JOB + "l1 = nan", "finite"),
        (JOB + 'l1 = "much"', "problem.l1"),
        (JOB + "l1 = ", "line 8"),
        (JOB + "radius = 2", "needs a bounded"),
        (JOB + 'constraint = "l1-ball"', "needs problem.radius"),
        (JOB + 'constraint = "trace_ball"', "Did you mean 'trace-ball'"),
        (JOB + '[recovery]\non_loss = "contineu"', "Did you mean 'continue'"),
        (JOB + '[algorithm]\nname = "p2d"', "Did you mean 'p2d2'"),
        (JOB + '[algorithm]\nname = "dgd"\nstpe = 1', "Did you mean 'step'"),
        (JOB + '[algorithm]\nname = "defw"', "bounded constraint.*These would:.*p2d2"),
        (JOB + '[faults]\nkind = "kill"', "double brackets"),
        (JOB + '[[faults]]\nkind = "kill"\nat = 1', "aimed at agent"),
        (JOB.replace("logistic", "logisitc"), "Did you mean 'logistic'"),
        (JOB.replace("rows.csv", r"C:\Users\rows.csv"), "Windows paths"),
        (JOB.replace("rows.csv", r"data\train.csv"), "Windows paths"),
        ("[data]", "loss"),
        ("seed = -1\n" + JOB, "seed"),
        ("format = 2\n" + JOB, "Upgrade"),
    ],
)
def test_a_bad_job_is_refused_with_the_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        settle(load_job(written(tmp_path, text)))


@pytest.mark.parametrize("setting", ["loss", "loss=squared", "faults.at=1"])
def test_a_bad_setting_is_refused(tmp_path, setting):
    with pytest.raises(InputError):
        load_job(written(tmp_path), [setting])


@given(st.text(), st.floats(min_value=0, allow_infinity=False))
def test_a_written_job_reads_back_the_same(target, l1):
    job = settle(parse_job({"data": {"target": target}, "problem": {"loss": "squared", "l1": l1}}))
    assert parse_job(tomllib.loads(job_toml(job))) == job


values = st.recursive(
    st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2)
    ),
    max_leaves=4,
)


@given(st.data(), values)
def test_any_value_for_any_key_is_taken_or_refused_cleanly(data, value):
    tables = job_tables(settle(parse_job({"problem": {"loss": "squared"}})))
    section = data.draw(st.sampled_from(sorted(tables)))
    if isinstance(tables[section], dict) and data.draw(st.booleans()):
        tables[section][data.draw(st.sampled_from(sorted(tables[section])))] = value
    else:
        tables[section] = value
    try:
        job = settle(parse_job(tables))
    except InputError as error:
        assert str(error).endswith((".", "?"))
    else:
        assert parse_job(job_tables(job)) == job


def test_the_digest_follows_the_mathematics_and_not_the_paths_or_limits(tmp_path):
    def digest(*settings):
        return load_job(written(tmp_path), settings).digest()

    assert digest() == digest("data.path=elsewhere", "stop.max_iterations=5", "recovery.patience=1")
    assert (
        len({digest(), digest("seed=1"), digest("problem.l2=2"), digest("algorithm.step=1")}) == 4
    )


def test_masks_are_part_of_a_job_and_of_its_digest_only_when_they_are_on(tmp_path):
    plain, off, on = (
        load_job(written(tmp_path), settings)
        for settings in ([], ["privacy.masked=false"], ["privacy.masked=true"])
    )
    assert plain.digest() == off.digest() != on.digest()
    assert "privacy" not in job_tables(off)
    assert parse_job(job_tables(on)).privacy.masked


def test_a_file_does_not_hide_the_weight_rule_of_its_name(tmp_path):
    for name in ("fastest", "mine"):
        (tmp_path / name).touch()
    rule, file = (
        load_job(written(tmp_path, f'{JOB}[network]\nweights = "{name}"')).network.weights
        for name in ("fastest", "mine")
    )
    assert (rule, file) == ("fastest", str(tmp_path / "mine"))
