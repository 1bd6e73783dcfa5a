"""What a site tells the coordinator about its table: never a row."""

import hashlib

import msgspec
import numpy as np

from peeropt_core.data.categories import all_numbers, as_labels, name_key, quote
from peeropt_core.data.missing import settle
from peeropt_core.data.spec import DataSpec, Task
from peeropt_core.data.table import MAX_FEATURES, Table
from peeropt_core.errors import InputError

MAX_CLASSES = 1000
MAX_IDS = 5_000_000
MAX_WORD = 1000  # characters in a name, a category, a label or an id


class Summary(msgspec.Struct, frozen=True, omit_defaults=True):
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


def summarize(table: Table, spec: DataSpec, task: Task) -> Summary:
    if table.rows:
        table = settle(table, spec)
    _check_columns(table, spec, task)
    classes: tuple[str, ...] = ()
    digest = None
    if table.rows and task is not Task.UNSUPERVISED:
        if table.target is None:
            raise InputError(f"{table.source} has no target. Give y, or name it in data.target.")
        if task is Task.CLASSIFICATION:
            classes = as_labels(table.target).words or ()
            check_classes(classes, table.source)
        elif table.target.words is not None:
            raise InputError(
                f"The target of {table.source} holds words, so the loss does not fit it. "
                "Use the logistic loss for classes."
            )
        elif task is Task.COLUMNS:
            digest = hashlib.sha256((table.target.values + 0.0).tobytes()).hexdigest()
    texts = [table.names or (), classes, *table.words.values()]
    if len(longest := max((w for text in texts for w in text), key=len, default="")) > MAX_WORD:
        raise InputError(
            f"{table.source}: {quote(longest)} is longer than {MAX_WORD:,} characters. "
            "Shorten it, or leave its column out with data.exclude."
        )
    blank = np.flatnonzero(np.isnan(table.cells).all(axis=0) if table.dense else [])
    return Summary(
        rows=table.rows,
        width=int(table.cells.indices.max(initial=0)) + 1 if table.libsvm else table.width,
        names=table.names,
        target=table.target_name,
        words=tuple(sorted(table.words.items())),
        blank=tuple(blank.tolist()),
        classes=classes,
        libsvm=table.libsvm,
        index_zero=table.libsvm and bool((table.cells.indices == 0).any()),
        excluded=table.excluded,
        target_digest=digest,
    )


def check_classes(classes: tuple[str, ...], where: str) -> None:
    """Refuse labels that are a quantity. A site does so too, lest it send them all."""
    fractions = all_numbers(classes) and any(not float(label).is_integer() for label in classes)
    if len(classes) > MAX_CLASSES or (fractions and len(classes) > 2):
        raise continuous(len(classes), where)


def continuous(count: int, where: str) -> InputError:
    return InputError(
        f"The target of {where} has {count:,} different values and looks continuous, so a loss "
        "for classes does not fit it. Use the squared loss, or name another data.target."
    )


def check_vocabulary(count: int, column: str, where: str, spec: DataSpec) -> None:
    if count > spec.max_categories:
        raise InputError(
            f"Column {column} of {where} has {count:,} different values, and the limit is "
            f"{spec.max_categories:,}. Leave it out with data.exclude, or raise "
            "data.max_categories."
        )


def column_title(names: tuple[str, ...] | None, index: int) -> str:
    return quote(names[index]) if names else f"x{index}"


def _check_columns(table: Table, spec: DataSpec, task: Task) -> None:
    if table.width > MAX_FEATURES + 1:
        raise InputError(f"{table.source} has more than {MAX_FEATURES:,} columns, the limit.")
    # A shard, or a table from memory, may have been made under other settings.
    keys = {name_key(name): at for at, name in enumerate(table.names or ())}
    stale = [key for key in spec.exclude if name_key(str(key)) in keys and isinstance(key, str)]
    stale += [
        key
        for key in spec.categorical
        if isinstance(key, str) and keys.get(name_key(key)) not in (None, *table.words)
    ]
    if isinstance(spec.target, str) and name_key(spec.target) in keys:
        stale.append(spec.target)
    if stale:
        raise InputError(
            f"{table.source} was prepared without the job's setting for column {stale[0]!r}. "
            "Leave that column out of the features, or split the data again with this job."
        )
    for index, words in table.words.items():
        title = column_title(table.names, index)
        if task is Task.COLUMNS:
            raise InputError(
                f"Column {title} of {table.source} is text, and basis pursuit needs numbers. "
                "Leave it out with data.exclude."
            )
        if task is not Task.COMPLETION:
            check_vocabulary(len(words), title, table.source, spec)
        elif len(words) > MAX_IDS:
            raise InputError(f"{table.source} has more than {MAX_IDS:,} ids, the limit.")
