"""Fit one model to data that stays where it is.

The names in `__all__`, with `Classifier` and `Regressor`, are the public interface, as far as
docs/reference/python.md and docs/guides/extending.md describe them. Submodules are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from peeropt.api.estimators import Classifier as Classifier
    from peeropt.api.estimators import Regressor as Regressor
    from peeropt.api.remote import connect
    from peeropt.api.solve import solve
    from peeropt.plugins import register
    from peeropt.run_folder.files import load
    from peeropt.runs.result import Result, SyncPoint
    from peeropt.summary.table import CoefficientTable
    from peeropt.summary.terms import Term
    from peeropt_core.algorithms.base import Algorithm
    from peeropt_core.constraints import Constraint
    from peeropt_core.data.spec import Task
    from peeropt_core.errors import InputError, PeeroptError, RunError
    from peeropt_core.graphs.spec import Graphs
    from peeropt_core.job.problem_spec import Need
    from peeropt_core.job_section import Section
    from peeropt_core.losses import Loss
    from peeropt_core.objective import Objective

__all__ = [
    "Algorithm",
    "CoefficientTable",
    "Constraint",
    "Graphs",
    "InputError",
    "Loss",
    "Need",
    "Objective",
    "PeeroptError",
    "Result",
    "RunError",
    "Section",
    "SyncPoint",
    "Task",
    "Term",
    "connect",
    "load",
    "register",
    "solve",
]

# Imported on first use: the command line and every agent come through this file too.
_HOMES = {
    "peeropt.api.solve": ["solve"],
    "peeropt.api.remote": ["connect"],
    "peeropt.api.estimators": ["Classifier", "Regressor"],
    "peeropt.plugins": ["register"],
    "peeropt.runs.result": ["Result", "SyncPoint"],
    "peeropt.run_folder.files": ["load"],
    "peeropt.summary.table": ["CoefficientTable"],
    "peeropt.summary.terms": ["Term"],
    "peeropt_core.algorithms.base": ["Algorithm"],
    "peeropt_core.constraints": ["Constraint"],
    "peeropt_core.data.spec": ["Task"],
    "peeropt_core.errors": ["InputError", "PeeroptError", "RunError"],
    "peeropt_core.graphs.spec": ["Graphs"],
    "peeropt_core.losses": ["Loss"],
    "peeropt_core.objective": ["Objective"],
    "peeropt_core.job.problem_spec": ["Need"],
    "peeropt_core.job_section": ["Section"],
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(module), name)
    raise AttributeError(f"module 'peeropt' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
