"""Plots of a race, as PNG files. They need matplotlib, which is optional."""

import io
import math
from collections.abc import Callable, Sequence
from functools import partial
from importlib.util import find_spec
from typing import TYPE_CHECKING, Literal

from peeropt.experiments.measures import Measure, Trace
from peeropt_core.job_section import Section

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Scale = Literal["linear", "log"]

_ACROSS = 3
_DASHES = ("-", "--", "-.", ":")
_FEW_POINTS = 8
_UNFINISHED = "did not converge"


class Panel(Section, frozen=True):
    x: Measure
    y: Measure
    x_scale: Scale = "log"
    runs: tuple[str, ...] = ()  # default: all
    title: str = ""


def can_draw() -> bool:
    return find_spec("matplotlib") is not None


def draw(title: str, panels: Sequence[Panel], traces: Sequence[Trace]) -> bytes:
    """One figure. A run keeps its colour and dashes from panel to panel."""
    fillers = [partial(_fill, panel=panel, traces=traces) for panel in panels]
    return _figure(title, fillers, [trace.label for trace in traces])


def draw_sweep(title: str, key: str, measures: Sequence[Measure], traces: Sequence[Trace]) -> bytes:
    """Where each run ended, against its value of `key`. A cross marks one that did not converge."""
    labels = list(dict.fromkeys(trace.label for trace in traces))
    fill = partial(_fill_sweep, key=key, labels=labels, traces=traces)
    return _figure(title, [partial(fill, measure=m) for m in measures], [*labels, _UNFINISHED])


def _figure(title: str, panels: Sequence[Callable[["Axes"], None]], labels: list[str]) -> bytes:
    from matplotlib.figure import Figure
    from PIL import Image

    rows = math.ceil(len(panels) / _ACROSS)
    across = math.ceil(len(panels) / rows)
    figure = Figure(figsize=(max(3.7 * across, 6.5), 3.0 * rows + 1.0), layout="constrained")
    figure.suptitle(title, parse_math=False)
    lines = {}
    for position, fill in enumerate(panels, start=1):
        axes = figure.add_subplot(rows, across, position)
        fill(axes)
        lines.update({str(line.get_label()): line for line in axes.get_lines()})
    labels = [label for label in labels if label in lines]
    legend = figure.legend(
        [lines[label] for label in labels], labels, loc="outside lower center", frameon=False,
        ncols=max(across, 2) + (max(map(len, labels), default=0) < 24),
    )  # fmt: skip
    for text in legend.get_texts():
        text.set_parse_math(False)
    full, small = io.BytesIO(), io.BytesIO()
    figure.savefig(full, format="png", dpi=90)
    # A palette makes the file a third of the size. Pillow comes with matplotlib.
    image = Image.open(full).convert("RGB").quantize(64, Image.Quantize.FASTOCTREE)
    image.save(small, format="png", optimize=True)
    return small.getvalue()


def _fill(axes: "Axes", panel: Panel, traces: Sequence[Trace]) -> None:
    axes.set(xlabel=panel.x.caption, ylabel=panel.y.caption, title=panel.title)
    axes.grid(color="0.9")
    for index, trace in enumerate(traces):
        x, y = trace.curve(panel.x, panel.y)
        shown = ((x > 0) | (panel.x_scale == "linear")) & (y > 0)
        if shown.any() and trace.label in (panel.runs or [trace.label]):
            axes.plot(
                x[shown], y[shown], label=trace.label, color=f"C{index}",
                linestyle=_DASHES[index % len(_DASHES)],
                marker="." if shown.sum() <= _FEW_POINTS else "",
            )  # fmt: skip
    if axes.get_lines():  # an empty axis has no logarithm
        axes.set(xscale=panel.x_scale, yscale="log")
        axes.tick_params("x", which="minor", labelbottom=False)  # they would overlap


def _fill_sweep(
    axes: "Axes", measure: Measure, key: str, labels: Sequence[str], traces: Sequence[Trace]
) -> None:
    """The values stand evenly spaced, in the order given, since they need not be numbers."""
    values = list(dict.fromkeys(trace.varied[key] for trace in traces))
    slanted = sum(map(len, values)) > 30
    axes.set_xticks(
        range(len(values)), [value[-24:] for value in values], parse_math=False,
        rotation=45 * slanted, horizontalalignment="right" if slanted else "center",
    )  # fmt: skip
    axes.set(xlabel=key, ylabel=measure.caption)
    axes.grid(color="0.9")
    for index, label in enumerate(labels):
        ends = [
            (values.index(trace.varied[key]), column[-1], trace.ending.status == "converged")
            for trace in traces
            if trace.label == label and len(column := trace.columns[measure]) and column[-1] > 0
        ]
        if ends:
            x, y, _ = zip(*ends, strict=True)
            dashes = _DASHES[index % len(_DASHES)]
            axes.plot(x, y, label=label, color=f"C{index}", linestyle=dashes, marker=".")
            axes.set_yscale("log")
        for x, y, converged in ends:
            if not converged:
                axes.plot(x, y, "kx", label=_UNFINISHED)
