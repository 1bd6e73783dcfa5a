"""How long each agent and link has been missing."""

from collections.abc import Hashable, Iterable
from typing import Generic, TypeVar

K = TypeVar("K", bound=Hashable)


class Absences(Generic[K]):
    def __init__(self) -> None:
        self._deadlines: dict[K, float] = {}

    def update(self, missing: Iterable[K], deadline: float) -> None:
        """Whoever is newly missing gets `deadline`; whoever is back is forgiven."""
        self._deadlines = {key: self._deadlines.get(key, deadline) for key in missing}

    def give_up(self, key: K) -> None:
        self._deadlines[key] = float("-inf")

    def overdue(self, now: float) -> list[K]:
        return [key for key, deadline in self._deadlines.items() if deadline <= now]
