"""Values as messages and pages show them."""

import re
from collections.abc import Iterable, Sequence

# What a spreadsheet would run as a formula. Labels such as "-1" and "+ve" are left alone.
_FORMULA = re.compile(r"[=@].|[+-].*[(|!]")


def printable(text: str) -> str:
    """Users' text must not steer the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def size(count: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB"):
        if count < 999.5 or unit == "GB":
            break
        count /= 1000
    return f"{count:,.0f} {unit}" if count >= 100 or unit == "bytes" else f"{count:.3g} {unit}"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def metric(value: float, thousands: str = ",") -> str:
    """Counts, such as of rows, keep all their digits."""
    return f"{value:{thousands}.0f}" if abs(value) < 1e15 and value % 1 == 0 else f"{value:.6g}"


def csv_number(value: float) -> str:
    return "" if value != value else repr(value).removesuffix(".0")


def csv_cell(value: str | float | None) -> str:
    """Users' text stays text in a spreadsheet."""
    if isinstance(value, str):
        return f"'{value}" if _FORMULA.match(value) else value
    return "" if value is None else csv_number(value)


def aligned(rows: Sequence[Sequence[str]], words: int | None = None) -> list[str]:
    """The lines of a table. Columns after the first `words` hold figures, and are set right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    pads = [str.ljust if words is None or at < words else str.rjust for at in range(len(widths))]
    return [
        "  ".join(pad(cell, n) for pad, cell, n in zip(pads, row, widths, strict=True)).rstrip()
        for row in rows
    ]


def name_some(names: Iterable[str], most: int = 5) -> str:
    """A list for a message, cut short."""
    listed = list(names)
    rest = f" and {len(listed) - most:,} more" if len(listed) > most else ""
    return ", ".join(listed[:most]) + rest
