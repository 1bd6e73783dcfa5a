"""A run's progress on standard error, and its result on standard output."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import click

from peeropt.runs.result import Result
from peeropt.summary.table import CoefficientTable
from peeropt.terminal.fitted_data import data_lines
from peeropt.terminal.logs import say
from peeropt_core.formatting import aligned, counted, metric, printable, size
from peeropt_core.job.spec import Job
from peeropt_core.models.fitted import LinearModel
from peeropt_core.run_records import FINAL, Progress

_QUIET_SECONDS = 2.0  # between lines, where they cannot be rewritten in place
# Coefficients that are printed: of a model with standard errors, and of one without.
_MAX_ESTIMATES, _MAX_WEIGHTS = 40, 10
_EXIT = {"converged": 0, "max_iterations": 0, "diverged": 1, "failed": 1, "stopped": 130}


def _line(now: Progress) -> str:
    return f"{now}  sent {size(sum(now.cost.bytes))}"


@contextmanager
def progress_display(
    job: Job, agents: int, *, chosen: bool
) -> Iterator[Callable[[Progress], None]]:
    how = " (chosen by auto)" if chosen else ""
    click.echo(f"Running {job.algorithm.name}{how} on {counted(agents, 'agent')}.", err=True)
    with progress_line() as show:
        yield show


@contextmanager
def progress_line() -> Iterator[Callable[[Progress], None]]:
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.text import Text

        with Console(stderr=True).status("starting") as status:
            yield lambda now: status.update(Text(_line(now)))
        return
    shown = time.monotonic()

    def show(now: Progress) -> None:
        nonlocal shown
        if time.monotonic() - shown >= _QUIET_SECONDS:
            shown = time.monotonic()
            click.echo(_line(now), err=True)

    yield show


def print_result(result: Result, folder: Path, *, features: bool = False) -> int:
    """Gives the exit status that goes with it. `features` lists those with a nonzero weight."""
    rows = list(_figures(result).items())
    if features and isinstance(result.model, LinearModel):
        named = zip(result.feature_names, result.coef, strict=True)
        rows.append(("features", ", ".join(name for name, weight in named if weight)))
    rows.append(("folder", str(folder)))
    for fault in result.faults:
        rows.append(("fault", f"{fault.kind} of {fault.target} at iteration {fault.at:,}"))
    click.echo(printable("\n".join(aligned(rows))))
    if isinstance(result.model, LinearModel) and result.status in FINAL:
        most = _MAX_ESTIMATES if result.model.inference else _MAX_WEIGHTS
        click.echo(f"\n{CoefficientTable.of(result.model, most)}")
    for fault in result.unfired_faults:
        say(f"Warning: the {fault.kind} at iteration {fault.at:,} never fired.")
    for warning in result.warnings:
        say(f"Warning: {warning}")
    code = _EXIT[result.status]
    if result.message:
        say(f"{'Error' if code == 1 else 'Warning'}: {result.message}")
    elif result.status == "stopped":
        say("Stopped. Go on from here with --resume.")
    return code


def _figures(result: Result) -> dict[str, str]:
    """The text of each line, by its title."""
    rows = {
        "status": result.status,
        "algorithm": f"{result.algorithm} on {counted(result.agents, 'agent')}"
        + " (simulated)" * result.simulated,
        "iterations": f"{result.iterations:,} in {result.seconds:.2f} s",
    }
    if (model := result.model) is not None:
        rows |= data_lines(model.schema, model.spec, lost_agents=bool(result.lost_agents))
    if path := result.path:
        rows[path.key] = (
            f"{path.best:.4g}, by cross-validation (held-out loss {min(path.losses):.6g})"
        )
    if result.objective is not None:
        rows["objective"] = f"{result.objective:.12g}"
    if result.gap is not None:
        rows["gap"] = f"{result.gap:.3g} ({result.certificate})"
    elif result.stationarity is not None:
        rows["stationarity"] = f"{result.stationarity:.3g} (no bound on the gap is known)"
    rows["traffic"] = f"{size(result.bytes)} in {result.messages:,} messages"
    if result.recoveries:
        rows["recoveries"] = str(result.recoveries)
    if result.lost_agents:
        rows["lost"] = ", ".join(result.names[rank] for rank in result.lost_agents)
    return rows | {f"test {name}": metric(value) for name, value in (result.test or {}).items()}
