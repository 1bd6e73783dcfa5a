"""Faults and recoveries: marks against time, and the same in words."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import htpy as h

from peeropt.web.chart_axes import growing_axis, percent, x_ticks
from peeropt.web.page_data import PageData, shown
from peeropt_core.run_records import Event

MAX_ROWS = 60


class _Look(NamedTuple):
    lane: str
    tone: str


_LANES = ("Faults", "Agents", "Links", "Run")
_LOOKS = {
    "fault": _Look("Faults", "bad"),
    "healed": _Look("Faults", "good"),
    "missing": _Look("Agents", "bad"),
    "left": _Look("Agents", "bad"),
    "refused": _Look("Agents", "bad"),
    "lost": _Look("Agents", "bad"),
    "returned": _Look("Agents", "good"),
    "joined": _Look("Agents", "good"),
    "warning": _Look("Agents", "plain"),
    "link-down": _Look("Links", "bad"),
    "link-dead": _Look("Links", "bad"),
    "link-unmade": _Look("Links", "bad"),
    "link-relayed": _Look("Links", "plain"),
    "link-up": _Look("Links", "good"),
    "resumed": _Look("Run", "good"),
    "restarted": _Look("Run", "good"),
    "replayed": _Look("Run", "good"),
}
_MARKS = {"bad": "M-6-5h12l-6 11z", "good": "M-6 5h12l-6-11z", "plain": "M0-4a4 4 0 1 0 .01 0z"}
_MAX_TEXT = 200
_MAX_ALIKE = 3  # in a row; more share one line


def _look(event: Event) -> _Look:
    return _LOOKS.get(event.kind, _Look("Run", "plain"))


def is_setback(event: Event) -> bool:
    return _look(event).tone == "bad"


def timeline(page: PageData) -> h.Element:
    card = h.section("#timeline.card")
    if not page.events:
        return card[
            h.h2["Timeline"], h.p(".quiet")["No faults" + " so far" * (not page.ended), "."]
        ]
    rows = list(_rows(page.events))
    if (hidden := len(rows) - MAX_ROWS) > 0:
        rows[MAX_ROWS // 2 : -MAX_ROWS // 2] = [[h.span(".what")[f"{hidden:,} lines left out"]]]
    listed = h.ol(".events")[(h.li[row] for row in (rows if page.ended else reversed(rows)))]
    return card[h.h2["Timeline"], h.div(".split")[_strip(page), listed]]


def _rows(events: Sequence[Event]) -> Iterator[h.Node]:
    for kind, run in groupby(events, lambda event: event.kind):
        alike = list(run)
        folded = len(alike) > _MAX_ALIKE and kind not in ("fault", "healed", "warning", "left")
        for event in alike[:1] if folded else alike:
            yield [
                h.svg(viewBox="-7 -7 14 14", aria_hidden="true")[_mark(event)],
                h.span(".when", title=f"iteration {event.iteration:,}")[f"{event.seconds:,.1f} s"],
                h.span(".what")[
                    _words(event), folded and h.i[f" And {len(alike) - 1:,} more like it."]
                ],
            ]


def _words(event: Event) -> str:
    """What is long in a sentence is a list of names in its middle."""
    text = event.text
    return shown(text if len(text) <= _MAX_TEXT else f"{text[: _MAX_TEXT - 50]} … {text[-45:]}")


def _mark(event: Event) -> h.Element:
    tone = _look(event).tone
    return h.path(f".mark.{tone}", d=_MARKS[tone])


def _strip(page: PageData) -> h.Element:
    end = max(page.seconds, *(event.seconds for event in page.events), 0.01)
    heights = {lane: percent((at + 0.5) / len(_LANES)) for at, lane in enumerate(_LANES)}
    # Of marks that would cover each other, one is enough.
    apart = {(_look(e), round(200 * e.seconds / end)): e for e in page.events}
    return h.svg(".strip", role="img", aria_label="Faults and recoveries against time")[
        (
            h.rect(".outage", x=percent(a / end), width=percent((b - a) / end), height="100%")
            for a, b in _outages(page.events, end)
        ),
        (
            [h.line(".rule", x2="100%", y1=y, y2=y), h.text(".y", x="-10", y=y, dy="4")[lane]]
            for lane, y in heights.items()
        ),
        x_ticks(growing_axis(end, lambda seconds: f"{seconds:,g} s")),
        (
            h.svg(x=percent(event.seconds / end), y=heights[look.lane])[
                h.g[h.title[_words(event)], _mark(event)]
            ]
            for (look, _), event in apart.items()
        ),
    ]


def _outages(events: Sequence[Event], end: float) -> Iterator[tuple[float, float]]:
    """The spans in which at least one injected fault was in force."""
    in_force, since = 0, 0.0
    for event in events:
        if event.kind == "fault":
            since = since if in_force else event.seconds
            in_force += 1
        elif event.kind == "healed" and in_force:
            in_force -= 1
            if not in_force:
                yield since, max(since, event.seconds)
    if in_force:
        yield since, end
