"""What a race leaves behind: a table for the terminal, and a folder of CSV files and plots."""

import csv
import io
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

from rich.console import Console
from rich.table import Table
from rich.text import Text

from peeropt.experiments.claims import ClaimCheck
from peeropt.experiments.measures import Measure, Trace
from peeropt.experiments.plots import can_draw
from peeropt.experiments.race import Say
from peeropt_core.atomic_files import write_file
from peeropt_core.errors import InputError
from peeropt_core.formatting import csv_number

Row = Mapping[str, str | float]
Figures = dict[str, Callable[[], bytes]]  # what draws each PNG file, by its stem

_FILES = (
    *("summary.csv", "curves.csv", "claims.csv"),
    *("gap.png", "objective.png", "sweep.png", "plot.png"),
)
_ONLY_IN_FILES = {
    *(Measure.SYNC_MESSAGES, Measure.CONSENSUS_ERROR),
    *(Measure.EXCESS, Measure.REMAINING, Measure.DISTANCE),
}
_COUNTS = {measure for measure in Measure if measure.is_cost} - {Measure.SECONDS}


def check_folder(folder: Path, *, overwrite: bool) -> None:
    """Refuse before the race, not after it, a folder that cannot or should not take the results."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"{nearest} is not a folder that you can write to. Choose another --out.")
    if not overwrite and (held := [name for name in _FILES if (folder / name).exists()]):
        raise InputError(
            f"{folder} already holds {held[0]}. Choose another --out, or give --overwrite."
        )


def write_results(folder: Path, traces: Sequence[Trace], figures: Figures, say: Say) -> None:
    curves: list[Row] = [
        {
            "run": trace.label,
            **trace.varied,
            **dict(zip(trace.columns, map(float, values), strict=True)),
        }
        for trace in traces
        for values in zip(*trace.columns.values(), strict=True)
    ]
    for name in _FILES:  # an earlier race's plot must not pass for this one's
        (folder / name).unlink(missing_ok=True)
    write_file(folder / "summary.csv", _csv([_summary(trace) for trace in traces]))
    write_file(folder / "curves.csv", _csv(curves))
    if can_draw():
        for name, draw in figures.items():
            write_file(folder / f"{name}.png", draw())
    else:
        say("There are no plots without matplotlib. For them: pip install 'peeropt[plots]'")
    say(f"The results are in {folder}")


def write_findings(folder: Path, findings: Iterable[ClaimCheck]) -> None:
    rows: list[Row] = [
        {
            "claim": finding.claim.text,
            "measured": str(finding.measured),
            "needed": finding.bounds,
            "verdict": finding.verdict,
        }
        for finding in findings
    ]
    write_file(folder / "claims.csv", _csv(rows))


def summary_table(traces: Sequence[Trace]) -> str:
    rows = [_summary(trace) for trace in traces]
    keys = [key for key in _keys(rows) if key not in _ONLY_IN_FILES]
    table = Table(box=None, pad_edge=False)
    for key in keys:
        words = any(isinstance(row.get(key), str) for row in rows)
        table.add_column(
            Text(key if "." in key else key.replace("_", " ")), justify="left" if words else "right"
        )
    for row in rows:
        table.add_row(*(Text(_shown(key, row.get(key, ""))) for key in keys))
    # Never squeezed to the terminal's width, which would cut digits off.
    text = io.StringIO()
    Console(file=text, width=10_000, color_system=None).print(table)
    return "\n".join(line.rstrip() for line in text.getvalue().splitlines())


def _summary(trace: Trace) -> Row:
    options = trace.ending.options
    return {
        "run": trace.label,
        **trace.varied,
        "status": trace.ending.status,
        **{name: options[name] for name in ("step", "beta") if name in options},
        **{key: float(column[-1]) for key, column in trace.columns.items() if len(column)},
        **{f"test_{key}": trace.test[key] for key in ("mse", "accuracy") if key in trace.test},
    }


def _keys(rows: Sequence[Row]) -> list[str]:
    keys = dict.fromkeys(key for row in rows for key in row)
    return sorted(keys, key=lambda key: key in list(Measure) or key.startswith("test_"))


def _shown(key: str, value: str | float) -> str:
    if isinstance(value, str):
        return value
    if key in _COUNTS:
        return f"{value:,.0f}"
    return f"{value:.8g}" if key == Measure.OBJECTIVE else f"{value:.3g}"


def _csv(rows: Sequence[Row]) -> bytes:
    def cell(value: str | float) -> str:
        return value if isinstance(value, str) else csv_number(value)

    text = io.StringIO()
    writer = csv.DictWriter(text, _keys(rows), lineterminator="\n")
    writer.writeheader()
    writer.writerows({key: cell(value) for key, value in row.items()} for row in rows)
    return text.getvalue().encode()
