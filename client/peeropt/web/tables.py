"""The report's building blocks: cards, tables, and bars that stand in a table's cells."""

from collections.abc import Iterable, Sequence

import htpy as h
import numpy as np

from peeropt.web.chart_axes import percent
from peeropt_core.arrays import Vector


def card(key: str, title: str, *content: h.Node) -> h.Element:
    return h.section(f"#{key}.card")[h.h2[title], content]


def table(headings: Sequence[str], rows: Iterable[Sequence[h.Node]]) -> h.Element:
    return h.table[
        h.thead[h.tr[(h.th(scope="col")[text] for text in headings)]],
        h.tbody[(h.tr[h.th(scope="row")[row[0]], (h.td[c] for c in row[1:])] for row in rows)],
    ]


def _positions(values: Vector) -> tuple[list[float], float]:
    """Of the values and of zero, from 0 to 1 on a common axis."""
    ends = np.append(np.nan_to_num(values, posinf=0, neginf=0), 0.0)
    ends /= np.abs(ends).max() or 1.0
    *tips, zero = ((ends - ends.min()) / (np.ptp(ends) or 1.0)).tolist()
    return tips, zero


def bars(values: Vector) -> list[h.Element]:
    """From a common zero, to the left for a negative value."""
    tips, zero = _positions(values)
    return [
        h.svg(".bar", aria_hidden="true")[
            h.rect(
                class_={"negative": tip < zero},
                x=percent(min(tip, zero)),
                width=percent(abs(tip - zero)),
                height="100%",
                rx="2",
            )
        ]
        for tip in tips
    ]


def forest(intervals: Vector) -> list[h.Node]:
    """The lines of a forest plot, for rows of (lower, estimate, upper). A row of NaN has none."""
    positions, zero = _positions(intervals.ravel())
    lines = zip(intervals[:, 0], positions[::3], positions[1::3], positions[2::3], strict=True)
    return [
        h.svg(".bar.forest", aria_hidden="true")[
            h.line(".tick", x1=percent(zero), x2=percent(zero), y1="-9", y2="19"),
            not np.isnan(known)
            and [
                h.line(".interval", x1=percent(lower), x2=percent(upper), y1="50%", y2="50%"),
                h.circle(cx=percent(estimate), cy="50%", r="3.5"),
            ],
        ]
        for known, lower, estimate, upper in lines
    ]
