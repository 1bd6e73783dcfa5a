"""How messages and flags name a column of a user's file."""

from typing import NamedTuple

from peeropt_core.data.raw_columns import column_title


class ColumnRef(NamedTuple):
    """A column as its owner knows it."""

    name: str | None
    position: int  # in the file

    @property
    def title(self) -> str:
        return f"column {column_title(self.name, self.position)}"

    @property
    def key(self) -> str:
        """As --exclude takes it, which splits at commas."""
        usable = self.name and "," not in self.name and self.name.isprintable()
        return str(self.name if usable else self.position)
