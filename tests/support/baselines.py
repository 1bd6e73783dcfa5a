"""A tiny job for each rival, which converges: `simulated(case.shards, **case.sections)`."""

from typing import NamedTuple

from tests.support.ratings import make_ratings, trace_ball, trace_norm
from tests.support.simulation import make_shards


class Case(NamedTuple):
    shards: list
    sections: dict


def _case(name, problem, shards=None, tolerance=None, network=None, **options):
    shards = shards or make_shards(sizes=(21, 40, 23, 17), features=4)
    sections = {
        "problem": problem,
        "network": {"agents": len(shards), **(network or {})},
        "algorithm": {"name": name, **options},
        "stop": {"check_every": 20} | ({"tolerance": tolerance} if tolerance else {}),
    }
    return Case(shards, sections)


_RIDGE = {"loss": "squared", "l2": 0.1}
_ELASTIC = {**_RIDGE, "l1": 0.05}
_BALL = {"loss": "squared", "constraint": "l1-ball", "radius": 1.0}
_POOLED = make_shards(sizes=(150,))
_TRUTH, _RATINGS = make_ratings(agents=4, rank=1, by_column=True)

CASES = {
    "dpg": _case("dpg", _ELASTIC, tolerance=1e-4),
    **{n: _case(n, _RIDGE, tolerance=1e-9) for n in ("extra", "exact-diffusion", "diging")},
    **{n: _case(n, _ELASTIC, tolerance=1e-9) for n in ("pg-extra", "nids", "d-admm", "dl-admm")},
    "rw-incremental": _case("rw-incremental", _ELASTIC, tolerance=1e-3),
    "rw-admm": _case("rw-admm", _ELASTIC, tolerance=1e-9),
    "bht": _case("bht", _RIDGE, tolerance=3e-2, sparsity=4, step=0.1),
    "esdacd": _case("esdacd", _RIDGE, tolerance=1e-9),
    "factorization": _case(
        "factorization", trace_ball(2 * trace_norm(_TRUTH), intercept=False), _RATINGS, rank=1
    ),
    **{n: _case(n, _BALL, _POOLED, tolerance=1e-3) for n in ("fw", "sfw", "svfw", "spider-fw")},
}

# Settings that take another path through a rival's code, and the methods for other networks.
VARIANTS = {
    "diging on random edges": _case("diging", _RIDGE, tolerance=1e-9, edges="random"),
    "diging on failing links": _case("diging", _RIDGE, None, 1e-9, {"link_failure": 0.3}),
    "diging on matchings": _case("diging", _RIDGE, None, 1e-9, {"schedule": "matching"}),
    "diging on one peer": _case("diging", _RIDGE, None, 1e-9, {"schedule": "exponential"}),
    "push-pull": _case("push-pull", _RIDGE, None, 1e-9, {"directed": True, "link_failure": 0.2}),
    "lead": _case("lead", _ELASTIC, tolerance=1e-9),
    "dpg on ratings": _case("dpg", trace_ball(0.5 * trace_norm(_TRUTH)), _RATINGS),
}
