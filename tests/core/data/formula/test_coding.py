import re

import msgspec
import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from peeropt_core.data.design_matrix import feature_matrix
from peeropt_core.data.prediction_rows import new_rows_from, read_new_rows
from peeropt_core.data.schema import Schema
from peeropt_core.data.spec import DataSpec, Task
from peeropt_core.errors import InputError
from tests.support.tables import dense, load, write

RANDOM = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {
        "y": RANDOM.uniform(1, 2, 60),
        "age": RANDOM.normal(size=60),
        "dose": RANDOM.uniform(1, 9, 60),
        "pain": np.repeat([2, 10, 3], 20),  # each site has one level
        "sex": RANDOM.choice(["male", "female"], 60),
        "ward": RANDOM.choice(["north", "east", "west"], 60),
        "note": "2024-01-01",
    }
)
SITES = [FRAME[at : at + 20].to_csv(index=False) for at in (0, 20, 40)]
SITES[1] = (
    FRAME[20:40].drop(columns="note").iloc[:, ::-1].rename(columns=str.upper).to_csv(index=False)
)


def fit(formula, *files, **keys):
    return load(*files, task=Task.REGRESSION, formula=formula, **keys)


def r_name(name):
    name = re.sub(r", Treatment\(.*?\)", "", name).replace(" ** ", "^")
    return frozenset(re.sub(r"\[(?:T\.)?(.*?)\]", r"\1", name).split(":"))


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ age + C(pain) + sex * log(dose)",
        "log(y) ~ sqrt(dose) + I(age**2) + age:dose",
        "y ~ C(pain, Treatment(10)) + C(ward, Treatment('west'))",
        "y ~ sex * ward * C(pain)",
        "y ~ (sex + ward + age)**2",
        "y ~ sex + sex:ward",
        "y ~ ward:age",
        "y ~ ward + sex + age - 1",
        "y ~ 0 + sex:ward",
        "y ~ 0 + sex * ward",
        "y ~ C(pain) + pain:age + log(pain)",
    ],
)
def test_sites_together_have_patsys_design_matrix(tmp_path, formula):
    schema, sites = fit(formula, tmp_path, *SITES)
    functions = patsy.EvalEnvironment([{"log": np.log, "sqrt": np.sqrt}])
    y, X = patsy.dmatrices(formula, FRAME, eval_env=functions, return_type="dataframe")
    expected = {r_name(name): X[name] for name in X if name != "Intercept"}
    names = [r_name(name) for name in schema.feature_names()]
    assert sorted(map(sorted, names)) == sorted(map(sorted, expected))
    found = np.vstack([dense(site.X) for site in sites])
    assert_allclose(found, np.column_stack([expected[name] for name in names]), rtol=1e-14)
    assert_allclose(np.concatenate([site.y for site in sites]), y.iloc[:, 0], rtol=1e-14)
    assert msgspec.json.decode(msgspec.json.encode(schema), type=Schema) == schema


def test_features_have_rs_names_and_order(tmp_path):
    schema, _ = fit("y ~ C(pain) * ward + I(age^2)", tmp_path, *SITES)
    assert schema.feature_names() == [
        *("C(pain)3", "C(pain)10", "wardnorth", "wardwest", "I(age^2)"),
        *("C(pain)3:wardnorth", "C(pain)10:wardnorth", "C(pain)3:wardwest", "C(pain)10:wardwest"),
    ]


GAPS = "y,a,c,unused\n1,2,u,\n2,,v,\n3,4,,\n4,5,v,\n"


def test_only_the_columns_in_use_count_for_missing_rows(tmp_path):
    assert fit("y ~ a", tmp_path, GAPS, missing="drop")[1][0].y.tolist() == [1, 3, 4]


def test_a_gap_leaves_its_whole_term_to_be_filled(tmp_path):
    _, (site,) = fit("y ~ a:c", tmp_path, GAPS, missing="mean")
    assert_array_equal(site.X, [[2, 0], [np.nan] * 2, [np.nan] * 2, [0, 5]])


def test_new_rows_get_the_training_features_whatever_levels_they_have(tmp_path, caplog):
    spec = DataSpec(formula="y ~ C(pain) * log(dose)")
    schema, _ = fit(spec.formula, tmp_path, *SITES)
    new = pd.DataFrame({"dose": [np.e, np.e**2], "Pain": [10, 7]})
    tables = (
        new_rows_from(new, None, schema, spec, "new"),
        read_new_rows(write(tmp_path, new.to_csv(index=False)), schema, spec),
    )
    for table in tables:
        assert_allclose(feature_matrix(table, schema, spec), [[0, 1, 1, 0, 1], [0, 0, 2, 0, 0]])
    assert "column 'Pain', which counts as the reference level" in caplog.text
    with pytest.raises(InputError, match=r"line 2, column 'dose': the value is 0, but log\(dose"):
        read_new_rows(write(tmp_path, "dose,pain\n0,2\n"), schema, spec)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ agee", "Unknown data.formula column 'agee'. Did you mean 'age'"),
        ("y ~ log(age)", r"line \d+, column 'age': the value is -0\.\d+, but log\(age\) must be"),
        ("sqrt(age) ~ dose", r"column 'age': the target is -0\.\d+, but sqrt\(age\) must be"),
        ("y ~ log(sex)", r"line 2, column 'sex': '\w+' is not a number"),
        ("y ~ C(sex, ref = 'f')", "No site has the reference level 'f'.*'female', 'male'"),
        ("y ~ C(pain)", r"C\(pain\) has one level"),
        ("y ~ note", "looks like a date.* remove it from data.formula.$"),
    ],
)
def test_a_formula_that_does_not_fit_the_data_is_refused(tmp_path, formula, message):
    with pytest.raises(InputError, match=message):
        fit(formula, tmp_path, SITES[0])
