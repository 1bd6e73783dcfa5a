"""Objective, gap and consensus error, against iterations and against bytes.

Positions are percentages, so a chart takes any width while its text keeps its size.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import htpy as h
import numpy as np

from peeropt.web.chart_axes import (
    Axis,
    growing_axis,
    growing_log_axis,
    linear_axis,
    log_axis,
    percent,
    short_count,
    x_ticks,
)
from peeropt.web.page_data import PageData
from peeropt.web.timeline import is_setback
from peeropt_core.arrays import Vector
from peeropt_core.formatting import size

_COLUMNS = 250  # a curve keeps its highest and lowest point in each
_HUGE = 1e300  # beyond it the arithmetic of an axis overflows
_LOG_SPAN = 100.0
_FEWEST = 4  # a shorter axis would have ticks between whole numbers
_MAX_DOTS = 25


@dataclass(frozen=True)
class Abscissa:
    title: str
    axis: Axis
    values: Vector
    marks: Vector  # values at which a dashed line stands


def charts(page: PageData) -> h.Element:
    rows = [(p.iteration, p.bytes, p.objective, p.gap, p.consensus_error) for p in page.history]
    if not rows:
        words = "The run ended before its first sync point." if page.ended else "No figures yet."
        return h.section("#charts.card")[h.h2["Convergence"], h.p(".empty")[words]]
    iterations, sent, objective, gap, consensus = np.array(rows, dtype=float).T
    setbacks = np.unique([float(e.iteration) for e in page.events if is_setback(e)])
    across = [
        Abscissa("iterations", _steps_axis(iterations), iterations, setbacks),
        Abscissa("bytes sent", _bytes_axis(sent), sent, np.interp(setbacks, iterations, sent)),
    ]
    return h.section("#charts.card")[
        h.h2["Convergence", h.small["dashed lines mark faults"] if setbacks.size else None],
        h.div(".measures")[
            _measure("objective", "Objective", objective, across, log=_wide(objective)),
            _measure("gap", "Gap", gap, across, log=True),
            _measure("consensus", "Consensus error", consensus, across, log=True),
        ],
    ]


def _wide(values: Vector) -> bool:
    finite = values[np.abs(values) < _HUGE]
    return bool(finite.size and finite.min() > 0 and finite.max() > _LOG_SPAN * finite.min())


def _steps_axis(iterations: Vector) -> Axis:
    return growing_axis(max(iterations.max(), _FEWEST), short_count)


def _bytes_axis(sent: Vector) -> Axis:
    if _wide(sent):
        return growing_log_axis(sent.min(), sent.max(), size)
    return growing_axis(max(sent.max(), _FEWEST), size)


def _measure(
    key: str, title: str, values: Vector, across: Sequence[Abscissa], *, log: bool
) -> h.Element:
    kept = np.abs(values) < _HUGE  # NaN is neither
    known = bool(kept.any())
    if log:  # all agents start from the same point, and that zero is not worth a decade
        kept &= np.logical_or.accumulate(kept & (values > 0))
    figures: h.Node
    if kept.any():
        y = values[kept]
        axis = log_axis(y) if log else linear_axis(y.min(), y.max())
        figures = [chart(title, x, x.axis.at(x.values[kept]), axis, axis.at(y)) for x in across]
    elif known:
        figures = h.p(".empty")["Zero at every sync point."]
    else:
        figures = h.p(".empty")["No bound is known." if key == "gap" else "No finite value."]
    return h.div(f".measure.{key}")[h.h3[title], figures]


def chart(
    title: str, across: Abscissa, x: Vector, y_axis: Axis, y: Vector, beneath: h.Node = None
) -> h.Element:
    """x and y run from 0 to 1."""
    marks = np.unique(across.axis.at(across.marks).round(2)).tolist()
    dots = range(len(x)) if len(x) <= _MAX_DOTS else [-1]
    return h.figure[
        h.svg(".chart", role="img", aria_label=f"{title} against {across.title}")[
            (
                [
                    h.line(".rule", x2="100%", y1=percent(1 - at), y2=percent(1 - at)),
                    h.text(".y", x="-6", y=percent(1 - at), dy="4")[label],
                ]
                for at, label in y_axis.labels()
            ),
            x_ticks(across.axis),
            (h.line(".setback", x1=percent(at), x2=percent(at), y2="100%") for at in marks),
            beneath,
            h.svg(viewBox="0 0 1000 1000", preserveAspectRatio="none")[
                h.polyline(".curve", points=_points(x, y))
            ],
            (h.circle(".dot", cx=percent(x[i]), cy=percent(1 - y[i]), r="2.5") for i in dots),
        ],
        h.figcaption[across.title],
    ]


def _points(x: Vector, y: Vector) -> str:
    """Thinned so that no spike is lost."""
    column = (x * _COLUMNS).astype(np.int64)
    order = np.lexsort((y, column))
    lowest = np.flatnonzero(np.diff(column[order], prepend=-1))  # before it: a column's highest
    kept = np.unique([0, len(x) - 1, *order[lowest], *order[lowest - 1]])
    pairs = zip((1000 * x[kept]).tolist(), (1000 - 1000 * y[kept]).tolist(), strict=True)
    return " ".join(f"{across:.0f},{down:.0f}" for across, down in pairs)
