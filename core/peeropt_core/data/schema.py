"""The features, classes and ids that the sites agree on, from their summaries alone."""

from collections.abc import Iterable, Mapping
from typing import TypeAlias

import msgspec

from peeropt_core.data.categories import in_order, name_key, quote
from peeropt_core.data.spec import DataSpec, Task
from peeropt_core.data.summary import (
    Summary,
    check_classes,
    check_vocabulary,
    column_title,
    continuous,
    summarize,
)
from peeropt_core.errors import InputError

__all__ = ["Schema", "Summary", "agree", "summarize"]

Sites: TypeAlias = Mapping[str, Summary]
Vocabularies: TypeAlias = tuple[tuple[int, tuple[str, ...]], ...]

# With more rows than this, a value that is never repeated is no coincidence.
_FEW_ROWS = 50


class Schema(msgspec.Struct, frozen=True, omit_defaults=True):
    task: Task
    width: int  # columns, before text is one-hot encoded
    names: tuple[str, ...] | None = None
    target: str | None = None
    words: Vocabularies = ()  # of each text column, by position
    classes: tuple[str, ...] = ()
    index_base: int | None = None  # for LIBSVM
    blocks: tuple[tuple[str, int], ...] = ()  # each site's number of columns, for Task.COLUMNS

    @property
    def features(self) -> int:
        return self.width + sum(len(words) - 1 for _, words in self.words)

    @property
    def ids(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """For completion, the ids of the matrix's rows and of its columns."""
        return (self.words[0][1], self.words[1][1]) if self.task is Task.COMPLETION else ((), ())

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.ids[0]), len(self.ids[1])

    def feature_names(self) -> list[str]:
        if self.index_base is not None:
            return [str(index + self.index_base) for index in range(self.width)]
        words, features = dict(self.words), []
        for index, name in enumerate(self.names or (f"x{at}" for at in range(self.width))):
            features += [f"{name}={word}" for word in words[index]] if index in words else [name]
        return features

    def block(self, name: str) -> slice:
        """Where the columns of the site called `name` lie among the features."""
        start = 0
        for site, width in self.blocks:
            if site == name:
                return slice(start, start + width)
            start += width
        raise KeyError(name)


def agree(summaries: Sites, spec: DataSpec, task: Task) -> Schema:
    """`summaries` is in rank order. The first site gives the columns their order and spelling."""
    _check_sites(summaries, spec, task)
    first = next(iter(summaries.values()))
    base = _index_base(summaries, spec) if first.libsvm else None
    if task is Task.COLUMNS:
        return _side_by_side(summaries, base)
    if task is Task.COMPLETION:
        return _ratings(summaries)
    target = _target(summaries)
    classes = _classes(summaries, target, spec) if task is Task.CLASSIFICATION else ()
    if base is not None:
        width = max(summary.width for summary in summaries.values()) - base
        schema = Schema(task, width, classes=classes, index_base=base)
    else:
        schema = Schema(task, first.width, first.names, target, _words(summaries, spec), classes)
    if not schema.features:
        raise InputError("The data has no features. Check that these are the right files.")
    return schema


def _kind(summary: Summary) -> str:
    if summary.libsvm:
        return "a LIBSVM file"
    return "named columns" if summary.names else "columns without names"


def _check_sites(sites: Sites, spec: DataSpec, task: Task) -> None:
    leader, first = next(iter(sites.items()))
    for site, summary in sites.items():
        if not summary.rows:
            raise InputError(f"{site} has no rows. Give it data, or leave it out of the run.")
        if task is not Task.COMPLETION and _kind(summary) != _kind(first):
            raise InputError(
                f"{site} has {_kind(summary)} but {leader} has {_kind(first)}, so their columns "
                "cannot be matched. Give all sites the same kind of file."
            )
    met = {key for summary in sites.values() for key in summary.excluded}
    for key in spec.exclude:
        if key not in met:
            raise InputError(f"data.exclude has {key!r}, but no site has that column. Correct it.")


def _index_base(sites: Sites, spec: DataSpec) -> int:
    zero = next((site for site, summary in sites.items() if summary.index_zero), None)
    if spec.index_base == 1 and zero is not None:
        raise InputError(f"{zero} has index 0, but data.index_base = 1. Set it to 0 or remove it.")
    return int(zero is None) if spec.index_base is None else spec.index_base


def _target(sites: Sites) -> str | None:
    named = [(site, summary.target) for site, summary in sites.items() if summary.target]
    for site, target in named:
        if name_key(target) != name_key(named[0][1]):
            raise InputError(
                f"The target is {quote(named[0][1])} at {named[0][0]} but {quote(target)} at "
                f"{site}. Name it in data.target, and check that both have that column."
            )
    return named[0][1] if named else None


def _classes(sites: Sites, target: str | None, spec: DataSpec) -> tuple[str, ...]:
    holders = {label: site for site, summary in sites.items() for label in summary.classes}
    classes = in_order(holders)
    if len(classes) < 2:
        raise InputError(
            f"Every row has the label {quote(''.join(classes))}, so a loss for classes does not "
            "fit. It needs two classes among all sites; check data.target."
        )
    check_classes(classes, "the data")
    if not _declared(target, spec):
        rows = sum(summary.rows for summary in sites.values())
        if rows > _FEW_ROWS and len(classes) > rows / 2:
            raise continuous(len(classes), "the data")
        _check_case(holders, "the target")
    return classes


def _declared(name: str | None, spec: DataSpec) -> bool:
    """Whether the job vouches for a column's categories. An index could be any column's."""
    return any(
        isinstance(key, int) or name_key(key) == name_key(name or "") for key in spec.categorical
    )


def _check_case(holders: Mapping[str, str], column: str) -> None:
    seen: dict[str, str] = {}
    for word, site in holders.items():
        if (other := seen.setdefault(word.casefold(), word)) != word:
            raise InputError(
                f"{quote(other)} at {holders[other]} and {quote(word)} at {site} differ only in "
                f"case, in {column}. Spell them alike, or list the column in data.categorical "
                "to keep them apart."
            )


def _places(sites: Sites) -> Iterable[tuple[str, Summary, Mapping[int, int] | range]]:
    """Each site, with the place of each of its columns among the first site's."""
    leader, first = next(iter(sites.items()))
    order = {name_key(name): at for at, name in enumerate(first.names or ())}
    for site, summary in sites.items():
        if summary.names == first.names:
            if summary.width != first.width:
                raise InputError(
                    f"{site} has {summary.width} columns but {leader} has {first.width}. "
                    "Without names they are matched by position, so their numbers must be equal."
                )
            yield site, summary, range(first.width)
            continue
        own = {name_key(name): at for at, name in enumerate(summary.names or ())}
        for lacker, has, holder, names in (
            (site, own, leader, first.names),
            (leader, order, site, summary.names),
        ):
            if absent := [name for name in names or () if name_key(name) not in has]:
                raise InputError(
                    f"{lacker} lacks the column {quote(absent[0])}, which {holder} has. "
                    "Add it there, or leave it out everywhere with data.exclude."
                )
        yield site, summary, {at: order[key] for key, at in own.items()}


def _words(sites: Sites, spec: DataSpec) -> Vocabularies:
    names = next(iter(sites.values())).names
    placed = list(_places(sites))
    holders: dict[int, dict[str, str]] = {}
    for site, summary, place in placed:
        for at, words in summary.words:
            holders.setdefault(place[at], {}).update(dict.fromkeys(words, site))
    holders = {index: found for index, found in sorted(holders.items()) if found}
    for site, summary, place in placed:
        textual = {place[at] for at in (*summary.blank, *(at for at, _ in summary.words))}
        if clashes := holders.keys() - textual:
            word, other = next(iter(holders[min(clashes)].items()))
            raise InputError(
                f"Column {column_title(names, min(clashes))} holds numbers at {site} but text "
                f"such as {quote(word)} at {other}. Correct it, or list it in data.categorical."
            )
    rows = sum(summary.rows for summary in sites.values())
    for index, found in holders.items():
        title = column_title(names, index)
        check_vocabulary(len(found), title, "all sites together", spec)
        if _declared(names[index] if names else None, spec):
            continue
        _check_case(found, f"column {title}")
        if len(found) == rows > _FEW_ROWS:
            raise InputError(
                f"Column {title} has another text in every row, like an id. "
                "Leave it out with data.exclude, or list it in data.categorical."
            )
    return tuple((index, in_order(found)) for index, found in holders.items())


def swapped(names: tuple[str, ...] | None, agreed: tuple[str, ...] | None) -> bool:
    """Whether a ratings file has the two id columns the other way round."""
    keys = [name_key(name) for name in names or ()]
    return bool(keys) and keys[::-1] == [name_key(name) for name in agreed or ()]


def _ratings(sites: Sites) -> Schema:
    named = next((summary for summary in sites.values() if summary.names), Summary(0, 2))
    ids: tuple[set[str], set[str]] = (set(), set())
    for summary in sites.values():
        for at, words in summary.words:
            ids[1 - at if swapped(summary.names, named.names) else at].update(words)
    agreed = ((0, in_order(ids[0])), (1, in_order(ids[1])))
    return Schema(Task.COMPLETION, 2, named.names, named.target, agreed)


def _side_by_side(sites: Sites, base: int | None) -> Schema:
    leader, first = next(iter(sites.items()))
    holders: dict[str, str] = {}
    for site, summary in sites.items():
        if summary.target_digest != first.target_digest:
            raise InputError(
                f"{site} and {leader} hold different targets. In basis pursuit every site needs "
                "the whole target, in the same order."
            )
        for name in summary.names or ():
            if (other := holders.setdefault(name_key(name), site)) != site:
                raise InputError(
                    f"{other} and {site} both have the column {quote(name)}. Rename one."
                )
    blocks = tuple((site, summary.width - (base or 0)) for site, summary in sites.items())
    for site, width in blocks:
        if not width:
            raise InputError(f"{site} has no columns. Give it some, or leave it out of the run.")
    names = tuple(name for summary in sites.values() for name in summary.names or ())
    width = sum(width for _, width in blocks)
    return Schema(Task.COLUMNS, width, names or None, first.target, index_base=base, blocks=blocks)
