"""The names by which a job refers to algorithms, losses and constraints."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from importlib import import_module
from typing import TYPE_CHECKING, Generic, TypeVar, cast

from peeropt_core.errors import InputError, unknown

if TYPE_CHECKING:
    from importlib.metadata import EntryPoints

T = TypeVar("T")

# The names of the first release, which no plugin could ever take. Never add one: a user may
# already have given any later name to code of their own, which therefore shadows ours.
_RESERVED = {
    "peeropt.algorithms": (
        "newton", "defw", "sparse-defw", "dstofw", "dgd", "p2d2", "walkman", "dpg", "extra",
        "pg-extra", "nids", "exact-diffusion", "diging", "d-admm", "dl-admm", "rw-incremental",
        "esdacd", "factorization", "fw", "sfw", "svfw", "spider-fw",
    ),
    "peeropt.losses": ("squared", "logistic", "sigmoid", "negated-gaussian", "pca"),
    "peeropt.constraints": (
        "l1-ball", "l2-ball", "box", "simplex", "nonnegative", "nonnegative-ball",
    ),
}  # fmt: skip


class Registry(Generic[T]):
    """A job only picks among what the operator added, what is installed, and what is built in.

    They take precedence in that order, except that a reserved name always means the built-in.
    An entry may be a "module:attribute" string, so that it is imported only when used.
    """

    def __init__(self, what: str, group: str, entries: Mapping[str, T | str]) -> None:
        self.what = what
        self._group = group
        self._entries = dict(entries)
        self._reserved = _RESERVED.get(group, ())
        self.built_in = tuple(entries)
        self.added: set[str] = set()  # known to this process alone

    def add(self, name: str, entry: T) -> None:
        if name in self._reserved:
            raise InputError(f"The {self.what} {name!r} is built in. Choose another name.")
        self._entries[name] = entry
        self.added.add(name)

    def names(self) -> list[str]:
        return list(self._entries)

    def knows(self, name: str) -> bool:
        return name in self._entries or name in self._installed_at_first_use.names

    def is_shadowed(self, name: str) -> bool:
        """Whether a built-in name means a user's own code in this process."""
        if name not in self.built_in or name in self._reserved:
            return False
        return name in self.added or name in self._installed_at_first_use.names

    def is_plugin(self, name: str) -> bool:
        return name not in self.built_in or self.is_shadowed(name)

    def check(self, name: str, also: Iterable[str] = ()) -> None:
        """Refuse an unknown name. `also` are further names that the user may have meant."""
        if name not in self._entries:
            installed = self._installed()
            if name not in installed.names:
                raise unknown(self.what, name, [*self._entries, *installed.names, *also])
            self._entries[name] = installed[name].load()

    def __getitem__(self, name: str) -> T:
        self.check(name)
        if name not in self.added and self.is_shadowed(name):
            return cast(T, self._installed_at_first_use[name].load())
        entry = self._entries[name]
        if isinstance(entry, str):
            module, attribute = entry.split(":")
            entry = self._entries[name] = cast(T, getattr(import_module(module), attribute))
        return entry

    def _installed(self) -> "EntryPoints":
        from importlib.metadata import entry_points

        return entry_points(group=self._group)

    @cached_property
    def _installed_at_first_use(self) -> "EntryPoints":
        """The search takes milliseconds, and a name must not change its meaning during a run."""
        return self._installed()
