"""The features, classes and ids that the sites have agreed on."""

from typing import TypeAlias

import msgspec

from peeropt_core.data.formula.coding import CodedTerm, term_names, term_width
from peeropt_core.data.spec import Task

Vocabularies: TypeAlias = tuple[tuple[int, tuple[str, ...]], ...]


class Schema(msgspec.Struct, frozen=True, omit_defaults=True):
    """How any site's table, and any new row, becomes the model's features."""

    task: Task
    width: int  # columns, before text is encoded
    names: tuple[str, ...] | None = None
    target: str | None = None
    words: Vocabularies = ()  # of each text column, by position
    classes: tuple[str, ...] = ()
    index_base: int | None = None  # for LIBSVM
    blocks: tuple[tuple[str, int], ...] = ()  # each site's number of columns, for Task.COLUMNS
    terms: tuple[CodedTerm, ...] = ()  # of a formula; without one, text is one-hot encoded
    auxiliary: dict[str, str] = {}  # each such column's role, and its name or ""
    rows: int = 0  # of all sites together; 0 in a model of format 1
    warnings: tuple[str, ...] = ()  # from comparing the sites, for the run's result

    @property
    def features(self) -> int:
        if self.terms:
            return sum(map(term_width, self.terms))
        return self.width + sum(len(words) - 1 for _, words in self.words)

    @property
    def ids(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """For completion, the ids of the matrix's rows and of its columns."""
        return (self.words[0][1], self.words[1][1]) if self.task.has_ids else ((), ())

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.ids[0]), len(self.ids[1])

    def feature_names(self) -> list[str]:
        if self.terms:
            return [name for term in self.terms for name in term_names(term)]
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
