import pytest

from peeropt_core.algorithms.selection import settle
from peeropt_core.errors import InputError
from peeropt_core.job.spec import job_tables, parse_job

CHOICES = [
    ({"loss": "squared"}, "newton"),
    ({"loss": "logistic", "l1": 0.1, "l2": 0.1}, "newton"),
    ({"loss": "logistic", "constraint": "l1-ball", "radius": 2}, "newton"),
    ({"loss": "sigmoid", "l1": 0.1}, "nids"),
    ({"loss": "pca", "constraint": "nonnegative-ball"}, "nids"),
    ({"loss": "squared", "constraint": "trace-ball", "radius": 2}, "defw"),
    ({"loss": "negated-gaussian", "constraint": "trace-ball", "radius": 2}, "defw"),
    ({"loss": "basis-pursuit"}, "dgd"),
]


def settled(problem=None, **sections):
    return settle(parse_job({"problem": problem or {"loss": "logistic"}, **sections}))


@pytest.mark.parametrize(("problem", "name"), CHOICES)
def test_auto_picks_a_method_and_settling_again_changes_nothing(problem, name):
    job = settled(problem)
    assert job.algorithm.name == name
    assert settle(job) == job == settle(parse_job(job_tables(job)))


def test_the_stopping_rule_is_the_methods_unless_the_job_has_one():
    assert settled().stop.tolerance == 1e-8
    stop = settled(stop={"tolerance": 0, "max_iterations": 3}).stop
    assert (stop.tolerance, stop.max_iterations) == (0, 3)


def test_a_misfit_is_refused_with_methods_that_do_fit():
    with pytest.raises(InputError, match=r"newton does not fit.*convex loss") as refusal:
        settled({"loss": "sigmoid"}, algorithm={"name": "newton"})
    names = str(refusal.value).split("These would: ")[1].rstrip(".").split(", ")
    assert "p2d2" in names
    for name in names:
        assert settled({"loss": "sigmoid"}, algorithm={"name": name}).algorithm.name == name


def test_an_option_without_a_name_lists_the_methods_that_take_it():
    with pytest.raises(InputError, match=r"dual_step needs algorithm\.name\. Name one of p2d2,"):
        settled(algorithm={"dual_step": 0.5})


def test_a_misspelt_name_key_is_recognised():
    with pytest.raises(InputError, match="Did you mean 'name'"):
        settled(algorithm={"nmae": "dgd"})
