"""Published fits of public data, met to their printed digits."""

import pytest

import peeropt

pytestmark = pytest.mark.slow
HEART = "age sex cp trestbps chol fbs restecg thalach exang oldpeak slope ca thal num"


def assert_printed(found, *printed):
    """`found` may be a term, whose estimate and standard error are then compared."""
    values = (found.estimate, found.std_error) if isinstance(found, peeropt.Term) else found
    digits = [len(text.partition(".")[2]) for text in printed]
    assert tuple(f"{val:.{count}f}" for val, count in zip(values, digits, strict=False)) == printed


@pytest.mark.parametrize("masked", [False, True])
def test_heart_disease_at_four_hospitals_as_in_statsmodels(real_data, masked):
    table = peeropt.solve(
        sorted((real_data / "heart").glob("*.data")),
        loss="logistic",
        names=HEART.split(),
        formula="num ~ age + sex + C(cp) + thalach + exang + oldpeak",
        positive=[1, 2, 3, 4],
        missing="drop",
        settings={"privacy.masked": masked},
        simulate=masked,
    ).summary()
    assert table.rows == 857
    assert_printed(table["(Intercept)"], "-1.287857", "1.060152")
    assert_printed(table["sex"], "1.402161", "0.234683")
    assert_printed(table["C(cp)4"], "1.037721", "0.390905")
    assert_printed((table.deviance, table.aic), "722.757956", "740.757956")


def test_rossis_arrests_as_in_r(real_data):
    """It has one stratum, and so one agent: more would each get a baseline hazard."""
    keys = {"loss": "cox", "target": "week", "event": "arrest", "simulate": True}
    result = peeropt.solve(real_data / "rossi.csv", agents=1, **keys)
    table = result.summary()
    assert_printed(table["fin"], "-0.3794222", "0.19138")
    assert_printed(table["age"], "-0.0574377")
    assert_printed(table["prio"], "0.0914971")
    assert (table.rows, table.events, table.ratio) == (432, 114, "hazard ratio")
    assert_printed([result.score(real_data / "rossi.csv")["concordance"]], "0.64")


def test_damage_to_ships_as_in_stata(real_data):
    table = peeropt.solve(
        real_data / "ships.csv",
        loss="poisson",
        formula="accident ~ yr_con + op_75_79",
        exposure="service",
        missing="drop",
        agents=4,
        simulate=True,
    ).summary()
    assert (table.rows, table.ratio) == (34, "rate ratio")
    assert_printed(table["yr_con"], "0.30633819", "0.05790831")
    assert_printed(table["op_75_79"], "0.35592230", "0.12151759")
    assert_printed(table["(Intercept)"], "-6.97471280", "0.13252425")
