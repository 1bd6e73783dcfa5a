"""Users' own code, loaded only because an operator named it."""

import sys
from collections.abc import Callable, Iterable
from importlib import import_module, util
from pathlib import Path
from typing import Any, TypeVar

from peeropt_core.algorithms import ALGORITHMS
from peeropt_core.algorithms.base import Algorithm
from peeropt_core.constraints import CONSTRAINTS, Constraint
from peeropt_core.errors import InputError
from peeropt_core.job.spec import Job
from peeropt_core.losses import LOSSES, Loss
from peeropt_core.objective import Objective
from peeropt_core.registry import Registry
from peeropt_core.shadowed_names import names_in

Kind = TypeVar("Kind", bound=type)

_REGISTRIES: dict[type, Registry[Any]] = {
    Algorithm: ALGORITHMS,
    Loss: LOSSES,
    Objective: LOSSES,
    Constraint: CONSTRAINTS,
}


def register(name: str) -> Callable[[Kind], Kind]:
    """A class decorator: jobs may call this Algorithm, Loss, Objective or Constraint by `name`."""

    def add(kind: Kind) -> Kind:
        for base, registry in _REGISTRIES.items():
            if issubclass(kind, base):
                registry.add(name, kind)
                return kind
        raise InputError(
            f"{kind.__name__} must derive from Algorithm, Loss, Objective or Constraint."
        )

    return add


def check_importable(job: Job) -> None:
    """Agents' processes are not sent code, so they lack what was only registered in this one."""
    for registry, name in names_in(job):
        if name in registry.added:
            raise InputError(
                f"The agents' processes do not know {name!r}. Put it in a file of its own and "
                'pass plugins=["FILE.py"], or pass simulate=True.'
            )


def load_plugins(plugins: Iterable[str]) -> None:
    """Import each module, or run each .py file, so that it registers what it defines."""
    for plugin in plugins:
        if plugin.endswith(".py"):
            _load_file(Path(plugin))
            continue
        try:
            import_module(plugin)
        except (ImportError, ValueError, TypeError) as error:
            raise InputError(f"Cannot import the plugin {plugin!r}: {error}.") from None


def _load_file(path: Path) -> None:
    name = f"peeropt_plugin_{path.stem}"
    spec = util.spec_from_file_location(name, path)
    if not path.is_file() or spec is None or spec.loader is None:
        raise InputError(f"Cannot load the plugin {path}: there is no such file.")
    module = sys.modules[name] = util.module_from_spec(spec)
    spec.loader.exec_module(module)
