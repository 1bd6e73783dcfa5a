"""What a site tells the coordinator about its table: never a row."""

from collections.abc import Mapping
from typing import TypeAlias

import msgspec
import numpy as np

from peeropt_core.data.categories import all_numbers, as_labels, name_key, quote
from peeropt_core.data.column_ref import ColumnRef
from peeropt_core.data.file_errors import file_error
from peeropt_core.data.raw_columns import is_index
from peeropt_core.data.spec import DataSpec, Task
from peeropt_core.data.table import MAX_FEATURES, Table
from peeropt_core.data.targets import positive_met, target_of
from peeropt_core.errors import InputError

MAX_CLASSES = 1000
MAX_WORD = 1000  # characters in a name, a category, a label or an id


class Summary(msgspec.Struct, frozen=True, omit_defaults=True):
    """A site's outline. The coordinator merges those of all sites into the Schema."""

    rows: int
    width: int  # for LIBSVM, the highest index plus one
    names: tuple[str, ...] | None = None
    target: str | None = None
    # Of each text column, by position. The ids of ratings are two such columns.
    words: tuple[tuple[int, tuple[str, ...]], ...] = ()
    blank: tuple[int, ...] = ()  # columns without a value here, which may be text elsewhere
    classes: tuple[str, ...] = ()
    libsvm: bool = False
    index_zero: bool = False
    excluded: tuple[str | int, ...] = ()
    target_digest: str | None = None  # where all sites must hold the same target
    auxiliary: dict[str, str] = {}  # each such column's role, and its name or ""
    positive: tuple[int, ...] = ()  # the entries of data.positive that occur here
    positions: tuple[int, ...] = ()  # in the file, where text columns have no names
    fingerprint: str | None = None  # a short hash of some rows; not sent in a run with masks

    def ref(self, index: int) -> ColumnRef:
        position = self.positions[index] if self.positions else index
        return ColumnRef(self.names[index] if self.names else None, position)


# By name, in rank order.
Sites: TypeAlias = Mapping[str, Summary]


def summary_of(table: Table, spec: DataSpec, task: Task) -> Summary:
    """The part that all kinds of data share."""
    if table.width > MAX_FEATURES + 1:
        raise InputError(f"{table.source} has more than {MAX_FEATURES:,} columns, the limit.")
    _check_prepared(table, spec)
    classes: tuple[str, ...] = ()
    if table.rows and task.has_target:
        target = target_of(table, spec)
        if task is Task.CLASSIFICATION:
            classes = as_labels(target).words or ()
            check_classes(classes, table.source)
        elif target.words is not None:
            problem = "holds words, so the loss does not fit it. Use the logistic loss for classes."
            raise InputError(f"The target of {table.source} {problem}", f"The target {problem}")
    texts = [table.names or (), classes, *table.words.values()]
    if len(longest := max((w for text in texts for w in text), key=len, default="")) > MAX_WORD:
        problem = f"is longer than {MAX_WORD:,} characters."
        raise InputError(
            f"{table.source}: {quote(longest)} {problem} Shorten it, or leave its column out "
            "with data.exclude.",
            f"A text in the data {problem}",
        )
    moved = table.words and not table.names and table.positions != tuple(range(table.width))
    return Summary(
        rows=table.rows,
        width=int(table.cells.indices.max(initial=0)) + 1 if table.libsvm else table.width,
        names=table.names,
        target=table.target_name,
        words=tuple(sorted(table.words.items())),
        blank=_blank_columns(table),
        classes=classes,
        libsvm=table.libsvm,
        index_zero=table.libsvm and bool((table.cells.indices == 0).any()),
        excluded=table.excluded,
        auxiliary={role: table.auxiliary_names.get(role, "") for role in sorted(table.auxiliary)},
        positive=positive_met(table, spec),
        positions=table.positions if moved else (),
    )


def _blank_columns(table: Table) -> tuple[int, ...]:
    if not table.dense:
        return ()
    suspects = np.flatnonzero(np.isnan(table.cells[:1]).all(axis=0))
    return tuple(suspects[np.isnan(table.cells[:, suspects]).all(axis=0)].tolist())


def check_classes(classes: tuple[str, ...], where: str) -> None:
    """Refuse labels that are a quantity. A site does so too, lest it send them all."""
    fractions = all_numbers(classes) and any(not float(label).is_integer() for label in classes)
    if len(classes) > MAX_CLASSES or (fractions and len(classes) > 2):
        raise continuous(len(classes), where)


def continuous(count: int, where: str) -> InputError:
    problem = (
        "looks continuous, so a loss for classes does not fit it. "
        "Use the squared loss, or name another data.target."
    )
    return InputError(
        f"The target of {where} has {count:,} different values and {problem}",
        f"The target {problem}",
    )


def _check_prepared(table: Table, spec: DataSpec) -> None:
    """A shard, or a table from memory, may have been made under other settings."""
    keys = {name_key(name): at for at, name in enumerate(table.names or ())}
    stale = [key for key in spec.exclude if isinstance(key, str) and name_key(key) in keys]
    stale += [
        key
        for key in spec.categorical_columns
        if isinstance(key, str) and keys.get(name_key(key)) not in (None, *table.words)
    ]
    if isinstance(spec.target_column, str) and name_key(spec.target_column) in keys:
        stale.append(spec.target_column)
    stale += [str(key) for role, key in spec.auxiliary.items() if role not in table.auxiliary]
    held = {"target": table.target_name, **table.auxiliary_names}
    for role, key in {"target": spec.target_column, **spec.auxiliary}.items():
        name = held.get(role)
        if name and key is not None and not is_index(key) and name_key(str(key)) != name_key(name):
            stale.append(str(key))
    if formula := spec.parsed_formula:
        stale += sorted(keys.keys() ^ set(map(name_key, formula.columns)))
    if stale:
        problem = (
            f"was prepared without the job's setting for column {stale[0]!r}. "
            "Leave that column out of the features, or split the data again with this job."
        )
        raise file_error(table.source, problem)
