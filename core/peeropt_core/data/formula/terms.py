"""What a formula says: a target and a list of terms, each a product of variables."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import msgspec
import numpy as np

from peeropt_core.arrays import Vector
from peeropt_core.data.categories import name_key, spell

FUNCTIONS: Mapping[str, Callable[[Vector], Vector]] = {
    "log": np.log,
    "log2": np.log2,
    "log10": np.log10,
    "log1p": np.log1p,
    "sqrt": np.sqrt,
}


class Variable(msgspec.Struct, frozen=True, omit_defaults=True):
    """A column as a formula uses it, such as `age`, `log(dose)` or `C(pain)`."""

    column: str
    steps: tuple[str | float, ...] = ()  # innermost first: a function's name, or an exponent
    categorical: bool = False  # written as C(column)
    reference: str | None = None

    @property
    def key(self) -> tuple[object, ...]:
        """Equal for two spellings of one variable."""
        return name_key(self.column), self.steps, self.categorical

    @property
    def label(self) -> str:
        """Its part of a term's name, as R prints it."""
        if self.categorical:
            return f"C({self.column})"
        text = self.column
        for step in self.steps:
            text = f"{step}({text})" if isinstance(step, str) else f"I({text}^{spell(step)})"
        return text

    def apply(self, values: Vector) -> Vector:
        """NaN or an infinity where a value lies outside a function's domain."""
        with np.errstate(all="ignore"):
            for step in self.steps:
                values = FUNCTIONS[step](values) if isinstance(step, str) else values**step
        return values


Term: TypeAlias = tuple[Variable, ...]


@dataclass(frozen=True)
class Formula:
    """`terms` is in R's order: single variables first, then pairs, and so on."""

    target: Variable | None
    terms: tuple[Term, ...]
    intercept: bool

    @property
    def variables(self) -> tuple[Variable, ...]:
        return tuple(dict.fromkeys(variable for term in self.terms for variable in term))

    @property
    def columns(self) -> tuple[str, ...]:
        """Those that the terms use, each once."""
        names: dict[str, str] = {}
        for variable in self.variables:
            names.setdefault(name_key(variable.column), variable.column)
        return tuple(names.values())
