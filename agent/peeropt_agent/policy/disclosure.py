"""What a site's outline discloses, for its operator to read."""

import logging

import msgspec

from peeropt_core.data.categories import quote
from peeropt_core.data.summary import Summary
from peeropt_core.formatting import counted, name_some

log = logging.getLogger("peeropt.agent")


class Disclosure(msgspec.Struct, frozen=True):
    """What the coordinator is told about a site's table, with the columns called by name."""

    rows: int
    columns: tuple[str, ...] | int  # their number, where they have no names
    target: str | None
    classes: tuple[str, ...]
    categories: dict[str, tuple[str, ...]]

    @classmethod
    def of(cls, summary: Summary) -> "Disclosure":
        categories = {summary.ref(at).name or f"x{at}": words for at, words in summary.words}
        columns = summary.names or summary.width
        return cls(summary.rows, columns, summary.target, summary.classes, categories)

    @property
    def values_sent(self) -> dict[str, int]:
        """How many distinct values leave the site, by column."""
        words = self.categories | {self.target or "the target": self.classes}
        return {name: len(values) for name, values in words.items() if values}

    def __str__(self) -> str:
        columns = self.columns
        what = (
            f"the number of its columns ({columns:,})"
            if isinstance(columns, int)
            else f"the names of {counted(len(columns) + bool(self.target), 'column')}"
        )
        sent = [f"{quote(name)} ({count:,})" for name, count in self.values_sent.items()]
        values = f"the distinct values of {name_some(sent, 20)}" if sent else "no column's values"
        return f"its number of rows ({self.rows:,}), {what}, and {values}"


def log_outline(agent: str, outline: Disclosure) -> None:
    log.info("%s sends the coordinator %s.", agent, outline)
    for name, values in outline.values_sent.items():
        if 2 * values > outline.rows:
            log.warning(
                "%s sends every value of %s, and they are nearly unique: %d in %d rows. A policy's "
                "min_count refuses such jobs; see --policy.",
                agent, quote(name), values, outline.rows,
            )  # fmt: skip
