"""A tiny job for every built-in algorithm, and for each kind of problem."""

from peeropt.experiments.synthetic_data import basis_pursuit
from tests.support import baselines
from tests.support.baselines import Case
from tests.support.ratings import make_ratings, trace_ball, trace_norm
from tests.support.simulation import IRREGULAR, make_shards, plan_of

_ELASTIC = {"loss": "squared", "l1": 0.05, "l2": 0.1}
_BALL = {"loss": "squared", "constraint": "l1-ball", "radius": 1.0}
_TRUTH, _RATINGS = make_ratings(agents=4, rank=1)


def _case(name, problem, stop, shards=None, network=None, **options):
    sections = {"problem": problem, "algorithm": {"name": name, **options}, "stop": stop}
    if shards is None:
        shards = make_shards(problem["loss"], features=4)
        network = network or IRREGULAR | {"repair": True}
    return Case(shards, sections | {"network": network or {}})


def _masked(case):
    return Case(case[0], case[1] | {"privacy": {"masked": True}})


def _until(tolerance, check_every):
    return {"tolerance": tolerance, "check_every": check_every}


def _exactly(iterations, check_every=5):
    return {"tolerance": 0, "max_iterations": iterations, "check_every": check_every}


OWN = {
    "newton": _case("newton", {"loss": "logistic", "l1": 0.01, "l2": 0.01}, {}),
    "lbfgs": _case("lbfgs", {"loss": "sigmoid", "l1": 0.01, "l2": 0.01}, _until(1e-6, 3)),
    "newton under masks": _masked(_case("newton", {"loss": "logistic"}, {})),
    "newton with cross-validation": _case(
        "newton",
        {"loss": "logistic", "l2": "cv", "folds": 2, "path": [1, 0.3, 0.1, 0.03]},
        {"check_every": 1},
    ),
    "defw": _case("defw", _BALL, _until(2e-2, 5)),
    "defw on tree sums": _case("defw", _BALL, _until(2e-2, 5), aggregate="tree"),
    "defw on ratings": _case("defw", trace_ball(0.5 * trace_norm(_TRUTH)), _exactly(15), _RATINGS),
    "sparse-defw": _case("sparse-defw", _BALL, _exactly(12, 3), select="random"),
    "dstofw": _case("dstofw", _BALL, _until(2e-2, 5)),
    "dgd": _case("dgd", _ELASTIC, _exactly(25)),
    "dgd on columns": _case(
        "dgd", {"loss": "basis-pursuit"}, _exactly(25), basis_pursuit(3, 6, 12, 1).shards
    ),
    "p2d2": _case("p2d2", _ELASTIC, _until(1e-6, 5), network={"topology": "line"}),
    "walkman": _case("walkman", _ELASTIC, _until(1e-6, 20)),
}
CASES = OWN | baselines.CASES | baselines.VARIANTS


def plan_for(name, at_most=None):
    """Cut to `at_most` iterations if the case would take longer."""
    shards, sections = CASES[name]
    plan = plan_of(shards, **sections)
    if at_most and plan.simulate()[0].history[-1].iteration > at_most:
        plan = plan_of(shards, **sections | {"stop": _exactly(at_most // 3, 8)})
    return plan
