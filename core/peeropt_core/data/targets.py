"""The target that is fitted: the file's column after data.positive or the formula's function."""

import numpy as np

from peeropt_core.data.categories import Column, as_labels, label
from peeropt_core.data.file_errors import file_error
from peeropt_core.data.spec import DataSpec
from peeropt_core.data.table import Table


def target_of(table: Table, spec: DataSpec) -> Column:
    """Under data.positive it is 1 for those labels and 0 for all others. Gaps stay NaN."""
    if table.target is None:
        raise file_error(table.source, "has no target.", "Give y, or name it in data.target.")
    if spec.positive:
        labels, positive = as_labels(table.target), set(_positive_labels(spec))
        return Column(labels.translate([w.casefold() in positive for w in labels.words or ()]))
    formula = spec.parsed_formula
    if formula and formula.target and table.target.words is None:
        return Column(np.asarray(formula.target.apply(table.target.values)))
    return table.target


def positive_met(table: Table, spec: DataSpec) -> tuple[int, ...]:
    """The places of the entries of data.positive that the table has."""
    if not spec.positive or table.target is None:
        return ()
    present = {word.casefold() for word in as_labels(table.target).words or ()}
    return tuple(at for at, word in enumerate(_positive_labels(spec)) if word in present)


def _positive_labels(spec: DataSpec) -> list[str]:
    # Case is ignored, since a "Yes" among the "yes" would silently count as negative.
    return [label(str(entry)).casefold() for entry in spec.positive]
