"""Treatment coding: the features of a formula's terms, once the sites' categories are known.

The rules are R's (Chambers and Hastie, "Statistical Models in S"). A categorical variable loses
its reference level wherever the rest of its term is part of an earlier term.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import TypeAlias

import msgspec
import numpy as np

from peeropt_core.arrays import Vector
from peeropt_core.data.categories import Column, all_numbers, category, name_key, quote
from peeropt_core.data.formula.terms import Formula, Variable
from peeropt_core.errors import InputError

MAX_FEATURES = 100_000


class Factor(msgspec.Struct, frozen=True, omit_defaults=True):
    """A variable in one term."""

    variable: Variable
    column: int  # among the schema's columns
    levels: tuple[str, ...] | None = None  # those that get a feature; None for a number


CodedTerm: TypeAlias = tuple[Factor, ...]


def code_terms(
    formula: Formula, names: Sequence[str], categories: Mapping[int, tuple[str, ...]]
) -> tuple[CodedTerm, ...]:
    """`categories` holds the sorted levels of each text column, by its place in `names`."""
    places = {name_key(name): at for at, name in enumerate(names)}
    columns = {variable: places[name_key(variable.column)] for variable in formula.variables}
    levels = {
        variable: _reference_first(variable, categories[at])
        for variable, at in columns.items()
        if at in categories and _is_categorical(variable, categories[at], formula)
    }
    has_constant = formula.intercept
    coded = []
    for place, term in enumerate(formula.terms):
        factors = []
        for variable in term:
            kept = levels.get(variable)
            if kept is not None:
                rest = set(term) - {variable}
                spanned = not rest or any(rest <= set(other) for other in formula.terms[:place])
                # Without an intercept, the first categorical variable stands in for it.
                kept, has_constant = kept[1:] if spanned and has_constant else kept, True
            factors.append(Factor(variable, columns[variable], kept))
        coded.append(tuple(factors))
    if (features := sum(map(term_width, coded))) > MAX_FEATURES:
        raise InputError(
            f"data.formula gives {features:,} features, and the limit is {MAX_FEATURES:,}. "
            "Leave out interactions of columns with many categories."
        )
    return tuple(coded)


def term_width(term: CodedTerm) -> int:
    return math.prod(len(factor.levels) for factor in term if factor.levels)


def term_names(term: CodedTerm) -> list[str]:
    """One for each of its features, such as "sexmale:log(dose)". The first factor runs fastest."""
    parts = [[f.variable.label + level for level in f.levels or [""]] for f in reversed(term)]
    return [":".join(reversed(names)) for names in itertools.product(*parts)]


def term_entries(term: CodedTerm, columns: Sequence[Column]) -> tuple[Vector, Vector]:
    """A row has one entry in a term at most: its place among the term's features, and its value.

    `columns` has the cells of each factor. The place is −1 for no entry, and NaN for a row that
    lacks a cell.
    """
    rows = len(columns[0].values)
    places, values, empty = np.zeros(rows), np.ones(rows), np.zeros(rows, dtype=bool)
    stride = 1
    for factor, column in zip(term, columns, strict=True):
        if factor.levels is None:
            values = values * factor.variable.apply(column.numbers())
            continue
        level = column.positions(factor.levels)
        places += stride * level
        empty |= level < 0
        stride *= len(factor.levels)
    lacking = np.isnan(places) | np.isnan(values)
    return np.select([lacking, empty], [np.nan, -1.0], places), values


def _is_categorical(variable: Variable, words: tuple[str, ...], formula: Formula) -> bool:
    if variable.steps and not all_numbers(words):
        raise InputError(
            f"data.formula has {variable.label}, but the column {quote(variable.column)} holds "
            "text. Give the function a column of numbers."
        )
    # C(dose) has the column read as text, but a plain `dose` beside it remains a number.
    twin = Variable(variable.column, categorical=True).key
    is_number = all_numbers(words) and any(other.key == twin for other in formula.variables)
    return variable.categorical or not (variable.steps or is_number)


def _reference_first(variable: Variable, levels: tuple[str, ...]) -> tuple[str, ...]:
    if len(levels) < 2:
        raise InputError(
            f"{variable.label} has one level among all rows in use, so it has no effect to "
            "estimate. Remove it from data.formula."
        )
    reference = levels[0] if variable.reference is None else category(variable.reference)
    if reference not in levels:
        raise InputError(
            f"No site has the reference level {quote(reference)} of {variable.label}. "
            f"Choose from {', '.join(map(quote, levels[:20]))}."
        )
    return reference, *(level for level in levels if level != reference)
