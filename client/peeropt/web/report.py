"""report.html: the live page's picture of a finished run, with its model, traffic and scores."""

from collections.abc import Iterable, Sequence

import htpy as h
import numpy as np

from peeropt.runs.result import FaultReport, Result
from peeropt.web.chart_axes import percent
from peeropt.web.document import document
from peeropt.web.page_data import scene_of_result, shown
from peeropt_core.arrays import Vector
from peeropt_core.data.schema import Schema
from peeropt_core.formatting import metric, size
from peeropt_core.models.fitted import LinearModel, MatrixModel

MAX_COEFFICIENTS = 15
_MAX_FAULTS = 50
_PURPOSES = {"sync": "sync points", "setup": "set-up", "overhead": "overhead, not in the total"}


def report_html(result: Result) -> str:
    """One page that needs no network and runs no script."""
    model = result.model
    if model is None:
        fitted = _card("model", "Model", h.p(".quiet")["The run left no model."])
    else:
        fitted = _coefficients(model) if isinstance(model, LinearModel) else _components(model)
    tables = h.div(".stack")[_scores(result), _traffic(result)]
    extra = [_faults(result), h.div(".findings")[fitted, tables]]
    return document(scene_of_result(result), extra, live=False)


def _card(key: str, title: str, *content: h.Node) -> h.Element:
    return h.section(f"#{key}.card")[h.h2[title], content]


def _table(headings: Sequence[str], rows: Iterable[Sequence[h.Node]]) -> h.Element:
    return h.table[
        h.thead[h.tr[(h.th(scope="col")[text] for text in headings)]],
        h.tbody[(h.tr[h.th(scope="row")[row[0]], (h.td[c] for c in row[1:])] for row in rows)],
    ]


def _bars(values: Vector) -> list[h.Element]:
    """From a common zero, to the left for a negative value."""
    ends = np.append(np.nan_to_num(values, posinf=0, neginf=0), 0.0)
    ends /= np.abs(ends).max() or 1.0
    ends = (ends - ends.min()) / (np.ptp(ends) or 1.0)
    *tips, zero = ends.tolist()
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


def _largest(values: Vector) -> list[int]:
    """Where the largest values that are not zero are, largest first."""
    sizes, where = np.abs(values), np.flatnonzero(values)
    if len(where) > MAX_COEFFICIENTS:
        where = np.sort(where[np.argpartition(-sizes[where], MAX_COEFFICIENTS)[:MAX_COEFFICIENTS]])
    return [int(at) for at in where[np.argsort(-sizes[where], kind="stable")]]


def _feature_names(schema: Schema, features: Sequence[int]) -> list[str]:
    if schema.names or schema.words:
        names = schema.feature_names()
        return [shown(names[at], 80) for at in features]
    # Numbered features come by the million, too many to list for the sake of a few.
    base = schema.index_base
    return [f"x{at}" if base is None else str(at + base) for at in features]


def _coefficients(model: LinearModel) -> h.Element:
    flat, schema = model.coef.ravel(), model.schema
    largest, width = _largest(flat), model.coef.shape[-1]
    names = _feature_names(schema, [at % width for at in largest])
    about = f"{np.count_nonzero(flat):,} of {flat.size:,} are not zero, in the data's own units."
    if model.coef.ndim == 2:
        classes = (shown(schema.classes[at // width], 40) for at in largest)
        names = [f"{name} → {label}" for name, label in zip(names, classes, strict=True)]
        about += f" Each of the {len(schema.classes):,} classes has its own."
    else:
        about += f" The intercept is {float(model.intercept):.6g}."
        if schema.classes:
            about += f" Positive ones speak for the class {shown(schema.classes[-1], 40)}."
    table = _weights(("Feature", "Coefficient"), names, flat[largest])
    return _card("model", "Largest coefficients", h.p(".quiet")[about], table)


def _components(model: MatrixModel) -> h.Element:
    largest = _largest(model.values)
    about = (
        f"A {len(model.left):,} × {len(model.right):,} matrix: {float(model.intercept):.6g} "
        f"plus {len(model.values):,} terms of rank one."
    )
    table = _weights(("Term", "Weight"), [str(at + 1) for at in largest], model.values[largest])
    return _card("model", "Largest components", h.p(".quiet")[about], table)


def _weights(headings: tuple[str, str], names: Sequence[str], values: Vector) -> h.Node:
    rows = zip(names, (f"{value:.4g}" for value in values), _bars(values), strict=True)
    return _table((*headings, ""), rows) if names else None


def _scores(result: Result) -> h.Node:
    rows = [
        (shown(name.replace("_", " ")), metric(value))
        for name, value in (result.test or {}).items()
    ]
    return _card("test", "Test metrics", _table(("Metric", "Value"), rows)) if rows else None


def _traffic(result: Result) -> h.Element:
    bars = _bars(np.array([part.bytes for part in result.traffic.values()], dtype=float))
    rows = [
        (_PURPOSES.get(name, shown(name)), f"{part.messages:,}", size(part.bytes), bar)
        for (name, part), bar in zip(result.traffic.items(), bars, strict=True)
    ]
    return _card("traffic", "Traffic", _table(("Purpose", "Messages", "Bytes", ""), rows))


def _faults(result: Result) -> h.Node:
    faults = [*result.faults, *result.unfired_faults]
    if not faults:
        return None
    table = _table(("Fault", "Iteration", "Lasted", "Recovery"), map(_fault, faults[:_MAX_FAULTS]))
    more = len(faults) - _MAX_FAULTS
    rest = more > 0 and h.p(".quiet")[f"And {more:,} more, in result.json."]
    return _card("faults", "Injected faults", table, rest)


def _fault(fault: FaultReport) -> tuple[str, ...]:
    if fault.seconds is None:
        lasted = "never fired"
    elif fault.healed_seconds is None:
        lasted = "for good"
    else:
        lasted = f"{fault.healed_seconds - fault.seconds:,.2f} s"
    recovery = "–" if fault.recovery_seconds is None else f"{fault.recovery_seconds:,.2f} s"
    return shown(f"{fault.kind} of {fault.target}", 200), f"{fault.at:,}", lasted, recovery
