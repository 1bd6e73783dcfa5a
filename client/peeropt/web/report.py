"""report.html: the live page's picture of a finished run, with its model, traffic and scores."""

import htpy as h
import numpy as np

from peeropt.runs.result import FaultReport, Result
from peeropt.web.document import document
from peeropt.web.model_card import model_card
from peeropt.web.page_data import page_of_result, shown
from peeropt.web.path_card import path_card
from peeropt.web.tables import bars, card, table
from peeropt_core.formatting import metric, size

_MAX_FAULTS = 50
_PURPOSES = {"sync": "sync points", "setup": "set-up", "overhead": "overhead, not in the total"}


def report_html(result: Result) -> str:
    """One page that needs no network and runs no script."""
    tables = h.div(".stack")[path_card(result.path), _scores(result), _traffic(result)]
    extra = [_faults(result), h.div(".findings")[model_card(result.model), tables]]
    return document(page_of_result(result), extra, live=False)


def _scores(result: Result) -> h.Node:
    rows = [
        (shown(name.replace("_", " ")), metric(value))
        for name, value in (result.test or {}).items()
    ]
    return card("test", "Test metrics", table(("Metric", "Value"), rows)) if rows else None


def _traffic(result: Result) -> h.Element:
    drawn = bars(np.array([part.bytes for part in result.traffic.values()], dtype=float))
    rows = [
        (_PURPOSES.get(name, shown(name)), f"{part.messages:,}", size(part.bytes), bar)
        for (name, part), bar in zip(result.traffic.items(), drawn, strict=True)
    ]
    return card("traffic", "Traffic", table(("Purpose", "Messages", "Bytes", ""), rows))


def _faults(result: Result) -> h.Node:
    faults = [*result.faults, *result.unfired_faults]
    if not faults:
        return None
    listed = table(("Fault", "Iteration", "Lasted", "Recovery"), map(_fault, faults[:_MAX_FAULTS]))
    more = len(faults) - _MAX_FAULTS
    rest = more > 0 and h.p(".quiet")[f"And {more:,} more, in result.json."]
    return card("faults", "Injected faults", listed, rest)


def _fault(fault: FaultReport) -> tuple[str, ...]:
    if fault.seconds is None:
        lasted = "never fired"
    elif fault.healed_seconds is None:
        lasted = "for good"
    else:
        lasted = f"{fault.healed_seconds - fault.seconds:,.2f} s"
    recovery = "–" if fault.recovery_seconds is None else f"{fault.recovery_seconds:,.2f} s"
    return shown(f"{fault.kind} of {fault.target}", 200), f"{fault.at:,}", lasted, recovery
