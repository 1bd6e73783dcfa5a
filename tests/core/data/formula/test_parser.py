import pytest
from hypothesis import given
from hypothesis import strategies as st

from peeropt_core.data.formula.parser import parse_formula
from peeropt_core.errors import InputError
from peeropt_core.job.spec import job_tables, parse_job


def labels(text):
    return " ".join(":".join(each.label for each in term) for term in parse_formula(text).terms)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("y ~ a*b*c", "a b c a:b a:c b:c a:b:c"),
        ("y ~ b:a + a + A + a:b", "a b:a"),
        ("y ~ (a + b + c)^2 - a:b", "a b c a:c b:c"),
        ("y ~ (a + b):c + d", "d a:c b:c"),
        ("y ~ a - a + a:a", "a"),
        ("~ factor(a) + C(a, ref = 2)", "C(a)"),
        ("y~log(sqrt(a))+I(a**2)+I(log(a)^-.5)", "log(sqrt(a)) I(a^2) I(log(a)^-0.5)"),
        (
            "y ~ `body mass` + Sepal.Length +\n größe + C + log",
            "body mass Sepal.Length größe C log",
        ),
    ],
)
def test_terms_are_expanded_and_ordered_as_in_r(text, expected):
    assert labels(text) == expected


REFUSED = {
    "y + a": "has no ~",
    "y ~": "ends where a column's name should follow",
    "y ~ 1": "no term",
    "y ~ a + Y": "'y' on both sides",
    "y ~ lgo(a)": "Unknown data.formula function 'lgo'. Did you mean 'log'",
    "y ~ __import__('os').system('true')": "Unknown data.formula function '__import__'",
    "y ~ a^2": r"inside I\(\)",
    "y ~ log(a + 1)": r"'\+ 1\)' where \) should be",
    "y ~ body mass": "backticks",
    "y ~ .": "dot for all other columns",
    "y ~ a + offset(b)": "data.exposure",
    "Surv(t, e) ~ a": "data.event",
    "y ~ log(C(a))": "take no function",
    "y ~ C(a, ref = 1) + C(a, ref = 2)": "two reference levels",
    "y ~ " + "(" * 5000 + "a": "brackets inside each other",
    "y ~ " + "*".join(f"a{at}" for at in range(40)): "more than 2,000 terms",
    "y ~ a" + " + a" * 10_000: "longer than 20,000",
}


@pytest.mark.parametrize("text", REFUSED, ids=range(len(REFUSED)))
def test_a_bad_formula_is_refused_with_its_cause(text):
    with pytest.raises(InputError, match=REFUSED[text]):
        parse_formula(text)


PIECES = [*"ab+-:*^()~,=01.`' ", "C(", "I(", "log(", "ref", "2", "Treatment("]


@given(st.lists(st.sampled_from(PIECES), max_size=10))
def test_any_text_is_parsed_or_refused_without_a_crash(pieces):
    try:
        assert parse_formula("y ~ " + "".join(pieces)).terms
    except InputError as error:
        assert "data.formula" in str(error)


def job(formula, data=(), **problem):
    tables = {"data": {"formula": formula, **dict(data)}, "problem": {"loss": "squared", **problem}}
    return parse_job(tables)


@pytest.mark.parametrize("problem", [{}, {"constraint": "l1-ball", "radius": 1}])
@pytest.mark.parametrize(
    ("terms", "intercept"), [("a", True), ("a - 1", False), ("0 + a", False), ("-1 + a + 1", True)]
)
def test_the_formula_decides_the_intercept(terms, intercept, problem):
    parsed = job(f"y ~ {terms}", **problem)
    assert parsed.problem.has_intercept is intercept
    assert parse_job(job_tables(parsed)) == parsed


@pytest.mark.parametrize(
    ("formula", "data", "problem", "message"),
    [
        ("y ~ a", {}, {"intercept": False}, "contradicts data.formula"),
        ("y ~ a", {"target": "z"}, {}, "Remove data.target"),
        ("log(y) ~ a", {}, {"loss": "logistic"}, "classes take no function"),
        ("y ~ a", {}, {"loss": "basis-pursuit"}, "only for models of rows"),
        ("y ~ a", {"positive": [1]}, {}, "needs a loss for classes"),
    ],
)
def test_keys_that_contradict_each_other_are_refused(formula, data, problem, message):
    with pytest.raises(InputError, match=message):
        job(formula, data, **problem)
