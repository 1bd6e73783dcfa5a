"""A finished run, on disk."""

import csv
import io
import math
import re
import shutil
from contextlib import suppress
from dataclasses import astuple, fields
from pathlib import Path
from typing import Any

import msgspec

from peeropt.runs.result import Figures, Result, SyncPoint
from peeropt.web.report import report_html
from peeropt_core.atomic_files import MODEL, write_file
from peeropt_core.data.decompression import read_bytes
from peeropt_core.errors import InputError
from peeropt_core.format_versions import check_format
from peeropt_core.models.fitted import LinearModel, model_from_bytes
from peeropt_core.run_records import FINAL
from peeropt_core.text_files import read_text

FORMAT = 1
# docker/coordinate.sh knows these names too.
RESULT, HISTORY, JOB, REPORT = "result.json", "history.csv", "job.toml", "report.html"
COEFFICIENTS, PATH = "coefficients.csv", "path.csv"
EARLIER_MODEL = "earlier-model.npz"
STATE = "state"  # checkpoints and the coordinator's journal, until the run is over
COORDINATOR = "coordinator"
_MAX_TERMS = 10_000  # nobody reads a longer table, and model.npz has them all


def save(result: Result, folder: Path) -> None:
    """result.json goes last: where it stands, the other files belong to it."""
    (folder / RESULT).unlink(missing_ok=True)
    if result.model is not None:
        write_file(folder / MODEL, result.model.to_bytes())
        (folder / EARLIER_MODEL).unlink(missing_ok=True)
    elif (folder / MODEL).exists():  # from before a stop, and it may be all that is left
        (folder / MODEL).replace(folder / EARLIER_MODEL)
    if isinstance(result.model, LinearModel) and result.model.coef.size <= _MAX_TERMS:
        write_file(folder / COEFFICIENTS, result.summary().to_csv().encode())
    else:
        (folder / COEFFICIENTS).unlink(missing_ok=True)
    if result.path is not None:
        write_file(folder / PATH, result.path.to_csv().encode())
    else:
        (folder / PATH).unlink(missing_ok=True)
    table = io.StringIO()
    writer = csv.writer(table, lineterminator="\n")
    writer.writerow(column.name for column in fields(SyncPoint))
    writer.writerows(map(astuple, result.history))
    write_file(folder / HISTORY, table.getvalue().encode())
    write_file(folder / JOB, result.job.encode())
    write_file(folder / REPORT, report_html(result).encode())
    figures = {"format": FORMAT, **_figures(result)}
    write_file(folder / RESULT, msgspec.json.format(msgspec.json.encode(figures)) + b"\n")
    if result.status in FINAL:
        clear_state(folder / STATE)


def load(run: str | Path) -> Result:
    """Open a run folder."""
    folder = Path(run)
    if not (folder / RESULT).is_file():
        raise InputError(f"{folder} holds no {RESULT}. Give the folder of a finished run.")
    try:
        stored = msgspec.json.decode(read_text(folder / RESULT), type=dict[str, Any])
        check_format(stored.get("format"), FORMAT, str(folder))
        if isinstance(test := stored.get("test"), dict):  # JSON has null for inf and NaN
            stored["test"] = {name: math.nan if val is None else val for name, val in test.items()}
        figures = msgspec.convert(stored, Figures)
        rows = csv.DictReader(io.StringIO(read_text(folder / HISTORY)))
        cells = [{name: cell or None for name, cell in row.items()} for row in rows]
        history = msgspec.convert(cells, tuple[SyncPoint, ...], strict=False)
    except (msgspec.DecodeError, csv.Error) as error:
        raise InputError(f"The run in {folder} is damaged: {error}.") from None
    path = folder / MODEL
    model = model_from_bytes(read_bytes(path), str(path)) if path.exists() else None
    return Result(**_figures(figures), job=read_text(folder / JOB), history=history, model=model)


def clear_state(state: Path) -> None:
    """Only what a run has put there: with --out ., the user may have a state/ of their own."""
    if (state / COORDINATOR).is_dir():
        for path in state.iterdir():
            if re.fullmatch(rf"{COORDINATOR}|agent-\d+", path.name):
                shutil.rmtree(path, ignore_errors=True)
        with suppress(OSError):
            state.rmdir()


def _figures(figures: Figures) -> dict[str, Any]:
    return {field.name: getattr(figures, field.name) for field in fields(Figures)}
