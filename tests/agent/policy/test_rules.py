"""The verdicts themselves, with no network. test_gate.py shows that a refusal sends nothing."""

import re

import msgspec
import numpy as np
import pytest
from scipy import sparse

from peeropt.services.site_data import SiteFile, reading_keys
from peeropt_agent.policy.gate import Rules
from peeropt_agent.policy.refusal import Refusal
from peeropt_agent.policy.spec import Policy, read_policy
from peeropt_core.algorithms.selection import settle_submitted
from peeropt_core.data.in_memory import table_from
from peeropt_core.data.read import read_table
from peeropt_core.data.schema_agreement import agree
from peeropt_core.data.shard_file import write_shard
from peeropt_core.errors import InputError
from peeropt_core.job.spec import parse_job
from peeropt_core.problems.base import Site
from peeropt_core.solver.simulator import schema_of
from tests.support.methods import plan_for
from tests.support.patients import FORMULA, ROWS, patients, write_columns

AT = np.arange(ROWS)


def job_of(formula=FORMULA, loss="logistic", **data):
    data |= {"formula": formula} if formula else {}
    return settle_submitted(parse_job({"problem": {"loss": loss}, "data": data}))


@pytest.fixture
def vet(tmp_path):
    """Gives Oslo's table and summary under a policy with these keys. `more` are more columns."""

    def vet(job, more=None, reading=(), **keys):
        path = write_columns(tmp_path / "Oslo.csv", patients("Oslo") | (more or {}))
        rules = Rules(Policy(**keys), reading_keys(reading))
        return rules.vet(
            job, 3, None, lambda: SiteFile(path, rules.reading, rules.policy).read(job)
        )

    return vet


def refused(rule, text=""):
    return pytest.raises(Refusal, match=rf"{text}.*\(policy: {rule}")


@pytest.mark.parametrize(
    ("job", "rule", "admits", "refuses"),
    [
        (job_of(), "min_rows", ROWS, ROWS + 1),
        (job_of("ill ~ transplant"), "min_count", 2, 3),
        (job_of("ill ~ district"), "min_count", 5, 6),
        (job_of("ill ~ district"), "max_categories", 40, 39),
        (job_of(), "max_terms_per_row", 5 / ROWS, 4.9 / ROWS),
        (job_of(weights="w"), "min_rows", 160, 161),  # (100 + 300)² / (100 + 900)
    ],
)
def test_each_limit_holds_exactly(vet, job, rule, admits, refuses):
    more = {"w": 1 + 2 * (AT < 100)}
    vet(job, more, **{rule: admits})
    with refused(rule):
        vet(job, more, **{rule: refuses})


def test_min_rows_holds_in_each_fold_and_under_its_weights(vet):
    def tuned(folds, **data):
        problem = {"loss": "logistic", "l2": "cv", "folds": folds}
        return settle_submitted(
            parse_job({"problem": problem, "data": {"formula": FORMULA, **data}})
        )

    more = {"w": np.where(AT < 30, 100, 1)}
    vet(tuned(20))
    vet(job_of(weights="w"), more)
    with refused("min_rows", "a fold"):
        vet(tuned(20), min_rows=11)
    with refused("min_rows", "a fold"):
        vet(tuned(5, weights="w"), more)


def test_a_refusal_lists_every_breach_and_no_value(vet):
    with pytest.raises(Refusal) as refusal:
        vet(job_of("ill ~ disease + patient"))
    assert refusal.value.rules == ("min_count", "max_categories")
    assert not re.search("leprosy|patient-|200", refusal.value.redacted)


def test_the_verdict_on_positive_does_not_tell_who_is_in_the_file(vet):
    def verdict(name):
        with pytest.raises(Refusal) as refusal:
            vet(job_of("patient ~ age", positive=[name]), max_categories=ROWS)
        return str(refusal.value)

    assert verdict("Oslo-patient-007") == verdict("nobody")


@pytest.mark.parametrize(
    ("job", "column", "culprit"),
    [
        (job_of(weights="x"), (AT % 3 != 0) | (AT < 6), "'ward'"),  # two rows left in a ward
        (job_of(weights="x"), np.where((AT % 3 != 0) | (AT == 0), 1, 1e-7), "stands out"),
        (job_of(offset="x"), 30 * (AT == 5), "'x'"),
        (job_of("ill ~ sex + sex:x"), np.where(AT % 2, AT, AT * (AT < 5)), "'sex:x'"),
        (job_of("ill ~ x", missing="mean"), np.where(AT < 2, AT + 5, np.nan), "'x'"),
        (job_of("ill ~ x", missing="zero"), np.where(AT < 2, "", patients("Oslo")["sex"]), "'x'"),
        (job_of("ill ~ x + I(x^2)"), np.where(AT == 0, 2, AT % 2), "stands out"),
    ],
)
def test_indirect_ways_to_a_few_rows_are_refused(vet, job, column, culprit):
    with refused("min_count", culprit):
        vet(job, {"x": column * 1 if column.dtype == bool else column})


@pytest.mark.parametrize(
    ("job", "column"),
    [
        (job_of("ill ~ age + x"), np.zeros(ROWS)),
        (job_of("ill ~ age + x"), ["only"] * ROWS),
        (job_of("ill ~ age + C(x, Treatment('elsewhere'))"), patients("Oslo")["ward"]),
        (job_of("ill ~ age + x", missing="mean"), np.where(AT < 1, "", patients("Oslo")["ward"])),
        (job_of("ill ~ age + x", missing="mean"), [""] * ROWS),
        (job_of("ill ~ sex * ward * age + I(x^2) + x"), 1.7e9 + AT),
        (job_of("x ~ age", "squared"), 2 * patients("Oslo")["age"] + 1),
    ],
)
def test_what_singles_nobody_out_is_admitted(vet, job, column):
    vet(job, {"x": column})


def test_a_sparse_feature_in_few_rows_is_refused():
    X, job = (np.random.default_rng(0).random((ROWS, 5)) < 0.3) * 1.0, job_of(None, "squared")

    def vet():
        table = table_from(sparse.csr_array(X), AT % 7, task=job.problem.task)
        return Rules(Policy()).vet(job, 3, None, lambda: table)

    vet()
    X[:, 3] = AT < 2
    with refused("min_count", "sets too few rows apart"):
        vet()


@pytest.mark.parametrize("case", ["defw on ratings", "dgd on columns"])
def test_ratings_and_blocks_of_columns_pass_only_a_policy_that_is_made_for_them(case):
    plan = plan_for(case)
    name, table = next(iter(plan.tables().items()))
    with refused("masked"):
        Rules(Policy()).vet(plan.job, 3, None, lambda: table)
    with refused("m.._"):
        Rules(Policy(masked=False)).vet(plan.job, 3, None, lambda: table)
    lax = Rules(Policy(masked=False, min_rows=1, min_count=1, max_terms_per_row=10))
    lax.vet(plan.job, 3, None, lambda: table)
    lax.vet_epoch(Site(plan.job, schema_of(plan.job, plan.tables()), name, table))


def test_a_job_that_names_no_columns_gets_those_that_are_shown(vet):
    _, summary = vet(job_of(None), columns=("AGE", "sex", "salary", "ill"), hidden=("salary",))
    assert (summary.names, summary.target) == (("age", "sex"), "ill")
    assert b"salary" not in msgspec.json.encode(summary)


def test_a_hidden_column_that_the_file_lacks_stops_every_job_without_naming_any(vet):
    with pytest.raises(InputError, match="hides the column 'wage'") as error:
        vet(job_of(None), hidden=("wage",))
    assert error.value.redacted == "its policy does not match its file; see its log"


def test_files_whose_columns_cannot_be_left_out_are_not_used(tmp_path):
    job, path = job_of(None, exclude=["dose", "room"]), tmp_path / "rows"
    table = read_table(write_columns(path, patients("Oslo")), job.data, job.problem.task)
    write_shard(table, path)
    file = SiteFile(path, reading_keys([]), Policy(hidden=("salary",)))
    with refused("hidden"):
        file.read(job)
    path.write_text("1,2,0\n3,4,1\n")
    with pytest.raises(InputError, match="lists columns by name"):
        file.read(job_of(None))


def test_the_operators_reading_keys_replace_those_of_the_job(vet):
    table, _ = vet(job_of(skip=8, header=False), reading=["data.skip=0", "data.header=true"])
    assert table.rows == ROWS
    with pytest.raises(InputError, match="is for the job to set"):
        reading_keys(["data.target=age"])


def site_of(job, table, summary, **changes):
    schema = agree({"Oslo": summary}, job.data, job.problem.task)
    return Site(job, msgspec.structs.replace(schema, **changes), "Oslo", table)


@pytest.mark.parametrize("loss", ["logistic", "describe"])
def test_an_epoch_is_refused_if_the_coordinator_departs_from_what_was_admitted(vet, loss):
    job, rules = job_of(None, loss, missing="mean"), Rules(Policy())
    admitted = vet(job, columns=("salary", "ill"))
    rules.vet_epoch(site_of(job.with_masks(), *admitted))
    with refused("masked"):
        rules.vet_epoch(site_of(job, *admitted))
    with pytest.raises(Refusal, match="'salary'"):
        rules.vet_epoch(site_of(job.with_masks(), *admitted, words=((0, ("7655007", "0")),)))


def test_a_description_withholds_the_numbers_that_rest_on_few_rows(vet):
    _, summary = vet(job_of(None, "describe", missing="mean"), hidden=("salary",))
    assert set(patients("Oslo")) - set(summary.names) == {"salary", "transplant", "dose", "cost"}
    assert {words for _, words in summary.words} == {("",)}


@pytest.mark.parametrize(
    ("data", "keys", "rule"),
    [
        ({"categorical": ["patient"]}, {}, "max_categories"),
        ({"categorical": ["disease"]}, {}, "min_count"),
        ({"categorical": ["ward"]}, {"hidden": ("ward",)}, "hidden"),
        ({}, {"min_rows": ROWS + 1}, "min_rows"),
        ({"skip": 3}, {}, "reading"),
        ({}, {"analysts": ("Ada",)}, "analysts"),
    ],
)
def test_a_description_is_held_to_the_rules_in_what_it_asks_for(vet, data, keys, rule):
    with refused(rule):
        vet(job_of(None, "describe", missing="mean", **data), **keys)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("min_row = 5", "Unknown .* 'min_row'. Did you mean 'min_rows'"),
        ("[policy]\nmin_rows = 5", "Unknown .* 'policy'"),
        ("min_rows = 0", "min_rows = 0 is wrong"),
        ('hidden = "name"', "hidden = 'name' is wrong"),
        ("masked = yes", "not valid TOML"),
        ("format = 2", "reads up to 1"),
    ],
)
def test_a_policy_file_with_a_mistake_is_refused(tmp_path, text, complaint):
    (tmp_path / "policy.toml").write_text(text)
    with pytest.raises(InputError, match=complaint):
        read_policy(tmp_path / "policy.toml")
