"""The algorithms, one to a file, by the names that jobs use."""

from typing import TYPE_CHECKING, Any

from peeropt_core.algorithms import baselines
from peeropt_core.registry import Registry

if TYPE_CHECKING:
    from peeropt_core.algorithms.base import Algorithm

_CLASSES = {
    "newton": "newton:Newton",
    "lbfgs": "lbfgs:LBFGS",
    "defw": "defw:DeFW",
    "sparse-defw": "sparse_defw:SparseDeFW",
    "dstofw": "dstofw:DstoFW",
    "dgd": "dgd:DGD",
    "p2d2": "p2d2:P2D2",
    "walkman": "walkman:Walkman",
    "push-pull": "push_pull:PushPull",
    "lead": "lead:LEAD",
    **{name: f"baselines.{location}" for name, location in baselines.CLASSES.items()},
}

ALGORITHMS: "Registry[type[Algorithm[Any]]]" = Registry(
    "algorithm",
    "peeropt.algorithms",
    {name: f"{__name__}.{location}" for name, location in _CLASSES.items()},
)
