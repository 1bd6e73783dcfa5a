import tomli_w

from tests.support.deployments import invoke
from tests.support.patients import FORMULA, patients, write_columns


def write_job(folder, **data):
    (folder / "job.toml").write_text(tomli_w.dumps({"problem": {"loss": "logistic"}, "data": data}))
    return folder / "job.toml"


def test_it_says_what_would_be_sent_or_every_rule_that_is_broken(tmp_path):
    data = ("--data", write_columns(tmp_path / "Oslo.csv", patients("Oslo")))
    admitted = invoke("check", write_job(tmp_path, formula=FORMULA), *data)
    assert "would read age, sex, ward, ill." in admitted and "masked sums" in admitted
    assert "the distinct values of 'sex' (2), 'ward' (3), 'ill' (2)" in admitted

    refused = invoke(
        "check", write_job(tmp_path, formula="ill ~ patient + disease"), *data, status=2
    )
    assert "max_categories = 40" in refused and "min_count = 3" in refused


def test_it_follows_the_policy_file_and_the_analyst(tmp_path):
    (tmp_path / "policy.toml").write_text('analysts = ["Ada"]\nmasked = false\n')
    data = write_columns(tmp_path / "Oslo.csv", patients("Oslo"))
    command = ("check", write_job(tmp_path, formula=FORMULA), "--data", data)
    command += ("--policy", tmp_path / "policy.toml")
    assert "without masks" in invoke(*command, "--analyst", "Ada")
    assert "comes from 'Eve'" in invoke(*command, "--analyst", "Eve", status=2)
