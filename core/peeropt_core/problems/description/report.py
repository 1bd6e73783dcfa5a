"""What `peeropt describe` gives: description.json, and the same as a table."""

from collections.abc import Mapping, Sequence
from typing import Literal

import msgspec

from peeropt_core.data.categories import name_key
from peeropt_core.errors import InputError
from peeropt_core.format_versions import decode_versioned
from peeropt_core.formatting import aligned, counted, name_some, printable

FORMAT = 1
DESCRIPTION = "description.json"


class ColumnSummary(msgspec.Struct, frozen=True):
    """One column, over all sites."""

    kind: Literal["number", "text"]  # text if it is so at any site
    count: int  # of the cells that hold a value
    missing: float  # the share of all rows without one, those of sites that lack the column too
    mean: float | None
    deviation: float | None  # the sample's, with count − 1
    categories: dict[str, int]  # rows in each, for a column that was listed as categorical


class Description(msgspec.Struct, frozen=True):
    """The pooled data. `columns` is by name, and `sites` gives each site's columns."""

    rows: int
    columns: dict[str, ColumnSummary]
    sites: dict[str, tuple[str, ...]] = {}
    format: int = FORMAT

    @classmethod
    def from_bytes(cls, data: bytes) -> "Description":
        try:
            return decode_versioned(data, cls, FORMAT, DESCRIPTION)
        except msgspec.DecodeError as error:
            raise InputError(f"{DESCRIPTION} is damaged: {error}.") from None

    def with_sites(self, columns: Mapping[str, Sequence[str]]) -> "Description":
        """Each site's columns, spelt as they are here."""
        spelling = {name_key(name): name for name in self.columns}
        sites = {site: tuple(spelling[name_key(n)] for n in own) for site, own in columns.items()}
        return msgspec.structs.replace(self, sites=sites)

    def to_bytes(self) -> bytes:
        return msgspec.json.format(msgspec.json.encode(self)) + b"\n"

    def __repr__(self) -> str:
        table: list[Sequence[str]] = [("column", "kind", "count", "missing", "mean", "deviation")]
        for name, column in self.columns.items():
            figures = ("" if x is None else f"{x:.6g}" for x in (column.mean, column.deviation))
            table.append(
                (name, column.kind, f"{column.count:,}", f"{column.missing:.1%}", *figures)
            )
            table += [
                (f"  {word}", "", f"{n:,}", "", "", "") for word, n in column.categories.items()
            ]
        head = f"{self.rows:,} rows at {counted(len(self.sites), 'site')}: {', '.join(self.sites)}"
        lacks = [
            f"{site} does not give {name_some(absent, 20)}."
            for site, names in self.sites.items()
            if (absent := [name for name in self.columns if name not in names])
        ]
        return printable("\n".join([head, *lacks, "", *aligned(table, words=2)]))
